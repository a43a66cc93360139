"""The method of manufactured solutions: the f and the boundary data that make a given u exact.

See Roache, Code verification by the method of manufactured solutions, J. Fluids Eng. 124 (2002).
"""

from collections.abc import Sequence
from dataclasses import replace

from phifd.errors import InputError, error_context
from phifd.expressions.derivatives import gradient, laplacian
from phifd.expressions.formula import Formula, apply, chain
from phifd.problem.boundary_conditions import Condition
from phifd.problem.case.case import ParsedMaterial, piecewise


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


def flux(material: ParsedMaterial) -> list[Formula]:
    """The vector a∇u, along x, y and z."""
    try:
        a, slopes = material.a, gradient(material.exact)
    except InputError:
        raise InputError("u has no derivative from which to find the flux; give g") from None
    return slopes if a.value == 1 else [apply("mul", a, slope) for slope in slopes]


def with_exact_data(
    condition: Condition, materials: Sequence[ParsedMaterial], dim: int
) -> Condition:
    """The condition with the g and q that the exact solution meets."""
    u, keys = piecewise(materials, [material.exact for material in materials]), vars(condition)
    data: dict[str, object] = {}
    if condition.essential:
        data["g"] = u
    elif "beta" in keys:
        data["g"] = apply("mul", keys["beta"], u)
    if "q" in keys:
        fluxes = [flux(material) for material in materials]
        data["q"] = [piecewise(materials, [q[axis] for q in fluxes]) for axis in range(dim)]
    return replace(condition, **data)
