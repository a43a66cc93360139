"""The shape and the terms of a problem as formulas, so that their breaks can be found."""

import numpy as np

from phifd.expressions.formula import AXES, Formula, apply, chain, number, variable
from phifd.geometry import Field, Nodal
from phifd.geometry.level_set import LevelSet, is_voxels
from phifd.geometry.piecewise.cubature import is_negative
from phifd.geometry.piecewise.probed import Probes
from phifd.problem import Problem
from phifd.problem.layout import Piecewise
from phifd.shapes.functions import UserFunction
from phifd.solution.data.reader import Spline


def within(probes: Probes, formula: Formula, beyond: float = np.nan, walls: bool = True) -> Formula:
    """`formula` in the shape and `beyond` elsewhere. `walls` is whether the box may close it."""
    phi, sides = probes.domain.phi, []
    if walls and isinstance(phi, LevelSet) and phi.walls:
        for name, (low, high) in zip(AXES, probes.box, strict=False):
            x = variable(name)
            sides += [apply("lt", number(low), x), apply("lt", x, number(high))]
    inside = chain("and", [*sides, is_negative(probes.phi)])
    return apply("where", inside, formula, number(beyond))


def as_formula(problem: Problem, term: str, probes: Probes) -> Formula | None:
    """a, c or f, over all materials. It is None if the grid is sure to resolve it."""
    field = getattr(problem, term)
    if field is None:
        return None
    if not (isinstance(field.function, Piecewise) and problem.stated):
        formula = None if _is_gridded(field, probes) else probes.formula(field.function)
        return formula if formula and formula.value is None else None
    layout, terms = problem.stated
    *others, formula = (probes.formula({**terms[-1], **own}[term].function) for own in terms)
    for region, own in reversed(list(zip(layout.regions, others, strict=False))):
        assert region.level_set
        holds = is_negative(probes.formula(region.level_set.function, is_level_set=True))
        formula = apply("where", holds, own, formula)
    is_exact = is_voxels(probes.domain) and len(probes) >= len(others) > 0
    return None if is_exact else formula


def _is_gridded(field: Field, probes: Probes) -> bool:
    """Whether it is given at the nodes, or on voxels that are whole cells."""
    if isinstance(field.function, Formula | UserFunction):
        return False
    return isinstance(field.function, Spline | Nodal) or is_voxels(probes.domain)
