"""The gradient and the Laplacian of a formula, by forward-mode automatic differentiation.

The chain rule joins the partial derivatives of the single operations, so the result is at most a
fixed multiple of the formula's size (Griewank and Walther, Evaluating Derivatives, SIAM, 2008).
SymPy can take minutes on a whole formula, and longer to load than most solves take.
"""

import itertools
from collections.abc import Iterable
from functools import lru_cache, partial

from phifd.errors import InputError
from phifd.expressions.formula import AXES, Formula, apply, chain, number, variable
from phifd.expressions.operations import BESSEL
from phifd.expressions.parser import parse

_KINKED = ("abs", "sign", "floor", "min", "max")
_ZERO, _ONE = number(0), number(1)

# The derivative of each operation by its argument a; and by b, if it has two.
_DERIVATIVES = {
    "add": "1; 1",
    "sub": "1; -1",
    "mul": "b; a",
    "truediv": "1/b; -a/b**2",
    "pow": "b*a**(b - 1); a**b*log(a)",
    "neg": "-1",
    "sqrt": "0.5/sqrt(a)",
    "hypot": "a/hypot(a, b); b/hypot(a, b)",
    "exp": "exp(a)",
    "log": "1/a",
    "log10": "1/(a*log(10))",
    "log2": "1/(a*log(2))",
    "sin": "cos(a)",
    "cos": "-sin(a)",
    "tan": "1 + tan(a)**2",
    "asin": "1/sqrt(1 - a**2)",
    "acos": "-1/sqrt(1 - a**2)",
    "atan": "1/(1 + a**2)",
    "atan2": "b/(a**2 + b**2); -a/(a**2 + b**2)",
    "sinh": "cosh(a)",
    "cosh": "sinh(a)",
    "tanh": "1 - tanh(a)**2",
    "asinh": "1/sqrt(a**2 + 1)",
    "acosh": "1/sqrt(a**2 - 1)",
    "atanh": "1/(1 - a**2)",
    "erf": "2/sqrt(pi)*exp(-a**2)",
    "erfc": "-2/sqrt(pi)*exp(-a**2)",
    "besselj": "; (besselj(a - 1, b) - besselj(a + 1, b))/2",  # the order a is constant
    "bessely": "; (bessely(a - 1, b) - bessely(a + 1, b))/2",
    "besseli": "; (besseli(a - 1, b) + besseli(a + 1, b))/2",
    "besselk": "; -(besselk(a - 1, b) + besselk(a + 1, b))/2",
}
# The derivative of a**b for special b. These cost no general power, and avoid 0·∞ at a = 0.
_POWERS: dict[float | None, str] = {0: "0", 0.5: "0.5/sqrt(a)", 1: "1", 2: "2*a"}


def gradient(formula: Formula) -> list[Formula]:
    """The derivatives of `formula` along x, y and z."""
    return _gradients(formula)[formula]


def laplacian(formula: Formula) -> Formula:
    """Δ`formula`, by Δw(a, b) = Σ wₐ Δa + Σ wₐᵦ ∇a·∇b at each step."""
    gradients = _gradients(formula)
    laplacians: dict[Formula, Formula] = {}
    for step in formula.steps:
        varying = _varying(step)
        pairs = list(itertools.product(varying, repeat=2))
        laplacians[step] = _dot(
            [_partial(step, i) for i, _ in varying]
            + [_partial(step, i, j) for (i, _), (j, _) in pairs],
            [laplacians[a] for _, a in varying]
            + [_dot(gradients[a], gradients[b]) for (_, a), (_, b) in pairs],
        )
    return laplacians[formula]


def _gradients(formula: Formula) -> dict[Formula, list[Formula]]:
    """The gradient of each step, by ∇w(a, b) = Σ wₐ ∇a."""
    gradients: dict[Formula, list[Formula]] = {}
    for step in formula.steps:
        if not step.arguments:
            gradients[step] = [_ONE if step is variable(axis) else _ZERO for axis in AXES]
            continue
        if step.is_predicate:
            raise InputError("a condition has no derivative where it changes; give f yourself")
        if step.operation in BESSEL and step.arguments[0].value is None:
            raise InputError(
                f"the order of {step.operation}() must be constant; or give f yourself"
            )
        if step.operation in _KINKED:
            raise InputError(f"{step.operation}() has no second derivative; give f yourself")
        varying = _varying(step)
        partials = [_partial(step, i) for i, _ in varying]
        gradients[step] = [
            _dot(partials, (gradients[a][axis] for _, a in varying)) for axis in range(len(AXES))
        ]
    return gradients


def _varying(step: Formula) -> list[tuple[int, Formula]]:
    """The arguments that are not constant, each with its index."""
    return [(i, a) for i, a in enumerate(step.arguments) if a.value is None]


def _partial(step: Formula, *by: int) -> Formula:
    """A first or second partial derivative of one operation by its arguments, counted from 0."""
    if len(by) == 1:
        return _first_partial(step.operation, by[0], step.arguments)
    # The first derivative is differentiated in turn, with coordinates standing in for what varies.
    pairs = list(zip(AXES, step.arguments, strict=False))
    stand_ins = tuple(variable(axis) if a.value is None else a for axis, a in pairs)
    second = gradient(_first_partial(step.operation, by[0], stand_ins))[by[1]]
    operations = {part.operation: partial(apply, part.operation) for part in second.steps}
    return second.evaluate(dict(pairs), operations, number)


@lru_cache(maxsize=1024)
def _first_partial(operation: str, by: int, arguments: tuple[Formula, ...]) -> Formula:
    rule = _DERIVATIVES[operation].split(";")[by]
    if operation == "pow":
        rule = _POWERS.get(arguments[1].value, rule)
    return parse(rule.strip(), dict(zip("ab", arguments, strict=False)))


def _dot(left: Iterable[Formula], right: Iterable[Formula]) -> Formula:
    """Σ left × right, without the terms and factors that change nothing."""
    terms = []
    for a, b in zip(left, right, strict=True):
        if a.value == 0 or b.value == 0:
            continue
        if a is _ONE:
            terms.append(b)
        elif b is _ONE:
            terms.append(a)
        else:
            terms.append(apply("mul", a, b))
    return chain("add", terms) if terms else _ZERO
