"""The tables [equation] and [boundary.NAME] of a case file, and the data derived from its u."""

from dataclasses import dataclass, field, fields
from functools import reduce
from typing import Any

from phifd._util import files
from phifd._util.arrays import Box
from phifd.errors import InputError, error_context, unknown
from phifd.expressions import parser
from phifd.expressions.derivatives import gradient, laplacian
from phifd.expressions.formula import Formula, apply
from phifd.plugins.parameters import convert
from phifd.problem.boundary_conditions import CONDITIONS, Condition, read_where
from phifd.problem.reaction import Reaction


@dataclass(frozen=True, eq=False)
class Equation:
    """The left side −∇·(a∇u) + cu + reaction(u). None stands for a = 1, c = 0 and no reaction."""

    a: Formula | None = None
    c: Formula | None = None
    reaction: Reaction | None = None
    exact_reaction: Formula | None = field(default=None, repr=False)  # at the exact solution

    @classmethod
    def read(cls, table: object, scope: parser.Scope) -> "Equation":
        given = files.table(table, ("a", "c", "reaction"))
        a, c = _formula(given, "a", 1, scope), _formula(given, "c", 0, scope)
        reaction = Reaction.parse(given["reaction"], scope) if "reaction" in given else None
        exact = _formula(given, "reaction", 0, scope) if "u" in scope else None
        return cls(None if a.value == 1 else a, None if c.value == 0 else c, reaction, exact)

    def flux(self, u: Formula) -> list[Formula]:
        """a∇u."""
        return [apply("mul", self.a, slope) if self.a else slope for slope in gradient(u)]

    def applied_to(self, u: Formula) -> Formula:
        """The left side for the exact solution, which is its f."""
        diffusion = laplacian(u)
        if self.a:
            with error_context("equation: a"):
                pairs = zip(gradient(self.a), gradient(u), strict=True)
            terms = [apply("mul", *pair) for pair in pairs if pair[0].value != 0]
            diffusion = _sum(apply("mul", self.a, diffusion), *terms)
        others = [self.c and apply("mul", self.c, u), self.reaction and self.exact_reaction]
        return _sum(apply("neg", diffusion), *(term for term in others if term))


def read_boundary(
    table: object, scope: parser.Scope, box: Box, equation: Equation
) -> dict[str, Condition]:
    """The parts in the file's order, with formulas as their data."""
    boundary = {}
    for name, given in files.table(table).items():
        with error_context(name):
            boundary[name] = _condition(files.table(given), scope, box, equation)
    return boundary


def _condition(
    given: dict[str, Any], scope: parser.Scope, box: Box, equation: Equation
) -> Condition:
    if "kind" not in given:
        raise InputError(f"the key 'kind' is missing; choose from {', '.join(CONDITIONS)}")
    if (kind := convert(given.pop("kind"), str)) not in CONDITIONS:
        raise unknown("kind", kind, CONDITIONS)
    files.table(given, [key.name for key in fields(CONDITIONS[kind])])
    if kind == "robin" and "beta" not in given:
        raise InputError("the key 'beta' is missing")

    data: dict[str, Any] = {"g": _formula(given, "g", 0, scope)}
    if "beta" in given:
        data["beta"] = _formula(given, "beta", 0, scope)
    if "flux" in given:
        if (flux := _formula(given, "flux", 0, scope).value) is None:
            raise InputError("flux: it is the total through each piece, so it must be a constant")
        data["flux"] = flux
    if "q" in given:
        if not isinstance(given["q"], list) or len(given["q"]) != len(box):
            raise InputError(f"q must have a component for each of the {len(box)} axes")
        data["q"] = [_formula({"q": text}, "q", 0, scope) for text in given["q"]]
    if "u" in scope and not given.keys() & {"g", "q", "flux"}:
        data |= _derived(kind, scope["u"], data.get("beta"), equation, len(box))
    return CONDITIONS[kind](**data, where=read_where(given.get("where"), box, scope))


def _derived(
    kind: str, u: Formula, beta: Formula | None, equation: Equation, dim: int
) -> dict[str, object]:
    """The data with which u meets a condition of this kind."""
    data: dict[str, object] = {}
    if kind != "neumann":
        data["g"] = apply("mul", beta, u) if beta else u
    if kind != "dirichlet":
        try:
            data["q"] = equation.flux(u)[:dim]
        except InputError:
            raise InputError("u has no derivative from which to find the flux; give g") from None
    return data


def _formula(table: dict[str, Any], key: str, default: float, scope: parser.Scope) -> Formula:
    with error_context(key):
        return parser.check_size(parser.parse(table.get(key, default), scope))


def _sum(*terms: Formula) -> Formula:
    return reduce(lambda total, term: apply("add", total, term), terms)
