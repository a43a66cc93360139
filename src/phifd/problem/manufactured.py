"""The method of manufactured solutions: the f and the boundary data that make a given u exact.

See Roache, Code verification by the method of manufactured solutions, J. Fluids Eng. 124 (2002).
"""

from collections.abc import Callable

from phifd.errors import InputError, error_context
from phifd.expressions.derivatives import gradient, laplacian
from phifd.expressions.formula import Formula, apply, chain
from phifd.problem.boundary_conditions import Condition


def source(u: Formula, a: Formula, c: Formula, reaction: Formula | None) -> Formula:
    """f = −∇·(a∇u) + cu + reaction, where `reaction` has been evaluated at u."""
    diffusion = laplacian(u)
    if a.value != 1:
        with error_context("equation: a"):
            slopes = zip(gradient(a), gradient(u), strict=True)
        products = [apply("mul", of_a, of_u) for of_a, of_u in slopes if of_a.value != 0]
        diffusion = chain("add", [apply("mul", a, diffusion), *products])
    terms = [apply("neg", diffusion)]
    if c.value != 0:
        terms.append(apply("mul", c, u))
    if reaction:
        terms.append(reaction)
    return chain("add", terms)


def flux(u: Formula, a: Formula) -> list[Formula]:
    """The vector a∇u, along x, y and z."""
    try:
        slopes = gradient(u)
    except InputError:
        raise InputError("u has no derivative from which to find the flux; give g") from None
    return slopes if a.value == 1 else [apply("mul", a, slope) for slope in slopes]


def boundary_data(
    condition: Condition, u: Formula, q: Callable[[], list[Formula]]
) -> dict[str, object]:
    """The g and q with which u meets `condition`. `q()` is a∇u, which not every u has."""
    data: dict[str, object] = {}
    keys = vars(condition)
    if condition.essential:
        data["g"] = u
    elif "beta" in keys:
        data["g"] = apply("mul", keys["beta"], u)
    if "q" in keys:
        data["q"] = q()
    return data
