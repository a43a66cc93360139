"""A case, once its file has been read."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from phifd._util.arrays import Box
from phifd.errors import InputError
from phifd.expressions.formula import Formula, apply, number
from phifd.geometry.field import Field, Function
from phifd.problem.boundary_conditions import Condition
from phifd.problem.build import Reader, build_problem
from phifd.problem.layout import Piecewise
from phifd.problem.materials import Interface, Material
from phifd.problem.problem import Problem
from phifd.problem.reaction import Reaction

NORMS = ("l2", "linf", "h1")
GRADIENT_LINF = "gradient_linf"  # a fourth norm, which is taken where there are materials


@dataclass(frozen=True, eq=False)
class ParsedMaterial:
    """A material of a case, with all its data. Only the rest has no `where`."""

    name: str
    where: Formula | None  # a predicate or a level set
    a: Formula
    c: Formula
    f: Formula
    u: Formula | None
    own: tuple[str, ...] = ()  # the keys whose data are not just those of the rest

    @property
    def stated(self) -> Material:
        """The `Material` for `build_problem`, with only the data that are its own."""
        return Material(**{key: getattr(self, key) for key in self.own if key != "u"})

    @property
    def exact(self) -> Formula:
        """u, for a case that has one."""
        assert self.u is not None
        return self.u


def piecewise(materials: Sequence[ParsedMaterial], branches: Sequence[Formula]) -> Formula:
    """The formula that is `branches[k]` in the material k."""
    joined = branches[-1]
    for material, branch in zip(materials[::-1], branches[::-1], strict=True):
        if where := material.where:
            holds = where if where.is_predicate else apply("lt", where, number(0))
            joined = apply("where", holds, branch, joined)
    return joined


@dataclass(frozen=True, eq=False)
class Case:
    """A case file with its expressions parsed, and the data that it leaves out derived from u."""

    name: str
    path: Path
    description: str
    box: Box
    phi: Function  # a formula, unless the shape comes from a file
    g: Function
    materials: tuple[ParsedMaterial, ...]  # in order of precedence, ending with the rest
    reaction: Reaction | None
    boundary: dict[str, Condition]  # in the file's order, with formulas as their data
    u: Formula | None  # the exact solution, over all materials
    corners: bool  # whether the boundary has any
    corner_points: tuple[tuple[float, ...], ...]
    orders: dict[str, float]  # the most that the solution's regularity allows, by norm
    source: dict[str, Any]  # what the file says of the problem itself
    random: dict[str, float]  # as drawn, if it is one of a family
    shape_files: tuple[Path, ...]
    interfaces: dict[str, Interface] = field(default_factory=dict)

    @property
    def dim(self) -> int:
        return len(self.box)

    @property
    def composite(self) -> bool:
        """Whether it states materials other than the rest."""
        return len(self.materials) > 1

    def problem(self) -> Problem:
        """All that a method may know: the exact solution is not part of it."""
        *others, rest = self.materials
        # A case may keep a g that no point uses, which the builder would refuse as a datum.
        phi, f, g = Field("φ", self.phi), Field("f", rest.f), Field("g", self.g)
        return build_problem(
            Reader(self.box),
            Problem(phi, f, g, corners=self.corner_points),
            materials={material.name: material.stated for material in others},
            interfaces=self.interfaces,
            a=rest.a,
            c=rest.c,
            reaction=self.reaction,
            boundary=self.boundary,
        )

    def exact(self) -> Field:
        """The exact solution, which the case must have."""
        if self.u is None:
            raise InputError(
                f"{self.path}: errors need the exact solution u; `phifd solve` does without"
            )
        layout = self.problem().layout if self.composite else None
        return Field("u", Piecewise(layout, self.exact_branches()) if layout else self.u)

    def exact_branches(self) -> tuple[Field, ...]:
        """For each of the problem's materials its own exact solution, smooth beyond it."""
        branches = self.problem().materials
        if not self.composite or self.u is None:
            return (self.exact(),) * max(len(branches), 1)
        own = {material.name: Field("u", material.exact) for material in self.materials}
        return tuple(own[branch.parent] for branch in branches)
