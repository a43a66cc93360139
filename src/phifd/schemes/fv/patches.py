"""Where the boundary conditions change: the patches of the boundary, and their outlines.

A *patch* is all of a part that lies on the same side of each jump in its g or β. Only the jumps of
a natural part count. A patch's *outline* is its own boundary, where it meets other patches.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from phifd._util.arrays import Floats, Ints
from phifd.expressions.formula import Formula
from phifd.geometry.piecewise.cubature import is_negative
from phifd.geometry.piecewise.probed import Probes
from phifd.problem import Problem
from phifd.problem.boundary_conditions import Part, Where
from phifd.problem.places import AnyOf, BoxFace


def has_free_outlines(problem: Problem) -> bool:
    """Whether a patch's outline may leave the creases of the box and of voxels."""
    return any(_free_places(part.where) or jumps_of(part) for part in problem.parts)


def _free_places(where: Where | None) -> list[Where]:
    """The places in `where`, but for those whose outlines are creases of the box or of voxels."""
    if where is None or isinstance(where, BoxFace) or getattr(where, "aligned", False):
        return []
    if isinstance(where, AnyOf):
        return [free for place in where.places for free in _free_places(place)]
    return [where]


def jumps_of(part: Part) -> list[Formula]:
    """The subexpressions by which the g or β of a natural part may jump."""
    data = [] if part.essential else [field.function for field in (part.g, part.beta) if field]
    steps = (step for function in data for step in getattr(function, "steps", ()))
    return [step for step in steps if step.is_predicate or step.operation in ("sign", "floor")]


def sides_of_jumps(problem: Problem, part: Ints, points: Floats) -> Floats:
    """The value of each jump at the points of its own part, and 0 elsewhere, (jumps, count)."""
    with np.errstate(all="ignore"):
        rows = [
            np.where(part == k, jump.without_limits(*points), 0)
            for k, own in enumerate(problem.parts)
            for jump in jumps_of(own)
        ]
    return np.nan_to_num(np.reshape(rows, (len(rows), len(part))))


def switches_of(part: Part, probes: Probes) -> Iterator[Formula]:
    """The formulas whose values jump where a patch of `part` ends."""
    yield from jumps_of(part)
    for place in _free_places(part.where):
        if isinstance(place, Formula):
            yield place
        else:
            level_set = partial(_step, replace(part, where=place))
            yield is_negative(probes.formula(level_set, is_level_set=True))


def _step(part: Part, *point: Floats) -> Floats:
    return np.where(part.holds(np.array(point)), -0.5, 0.5)
