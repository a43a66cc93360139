"""A function that is smooth but for the zeros of its *switches*.

Each comparison, absolute value, minimum and the like in a formula has a switch: a subexpression at
whose zero it jumps or bends. Interval arithmetic tells which switches may act in a box. Along a
line, each is monotone between the zeros of those within it, or nearly so in a small box. So taking
them from the inside outwards finds both faces of a layer, however thin it is.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from phifd._util.arrays import Bools, Floats, Ints, StructOfArrays, chunks
from phifd.expressions.formula import AXES, Formula, apply, number
from phifd.expressions.intervals import Interval, enclose
from phifd.expressions.operations import COMPARISONS, NUMPY
from phifd.geometry.grid import cell_corners, neighbour_offsets
from phifd.geometry.piecewise.probed import STEEP, Probes, lattice
from phifd.geometry.piecewise.segments import dips, jumps, zeros

_NUMBERS = 2_000_000  # floats that are worked on at once
_FINE, _COARSE = 1e-9, 1e-5  # tolerances of a zero; a probed function may be slow or stepped
# The functions that can make a narrow peak or front, and the range of arguments in which they do.
_FRONTS = {"exp": (-14, np.inf), "cosh": (-8, 8), "sin": (-np.inf, np.inf)}
_FRONTS |= {"cos": _FRONTS["sin"]} | dict.fromkeys(("tanh", "erf", "erfc"), (-4, 4))


@dataclass(frozen=True, eq=False)
class Boxes(StructOfArrays):
    """Boxes, with what a function may do in each.

    Attributes
    ----------
    low, high : their corners
    active : (switches, count), whether each switch may act
    breaks : how many switches may make it jump or bend
    steepness : how much the argument of an exponential, a wave or the like changes, at most
    """

    low: Floats
    high: Floats
    active: Bools
    breaks: Ints
    steepness: Floats

    @property
    def rough(self) -> Bools:
        """Whether the function's value at each centre may say little of the rest of the box."""
        return (self.breaks > 0) | (self.steepness > STEEP)


class Switched:
    """The function `formula`, whose variables are the coordinates and those of `probes`."""

    def __init__(self, formula: Formula, probes: Probes) -> None:
        self.formula, self.probes = formula, probes
        self._switches = [
            (step, *switch) for step in formula.steps for switch in self._switches_of(step)
        ]
        # The branch cut of an angle is no front, though the bounds jump there.
        self._fronts = {
            step
            for step in formula.steps
            if step.operation in _FRONTS and all(own.operation != "atan2" for own in step.steps)
        }
        self._is_break = np.array([is_break for *_, is_break in self._switches], dtype=bool)

    def __call__(self, *point: Floats) -> Floats:
        return self.value(self.formula, *point)

    def value(self, formula: Formula, *point: Floats, operations: Any = NUMPY) -> Floats:
        """The values of a subexpression. They may be NaN."""
        variables = dict(zip(AXES, point, strict=False))
        variables |= {name: self.probes[name](*point) for name in self.probed_in(formula)}
        with np.errstate(all="ignore"):
            values = formula.evaluate(variables, operations, float)
        return np.broadcast_to(values, np.broadcast_shapes(*(x.shape for x in point)))

    def cells(
        self, wanted: Callable[[Boxes], Bools], margin: float = 0, among: Bools | None = None
    ) -> Ints:
        """The nodes whose cells are `wanted`, found by recursive subdivision of wanted blocks.

        Each block is clipped to the box, and then grown by `margin` cells. Given a mask of nodes,
        `among`, just their cells are tested.
        """
        grid = self.probes.grid
        first, shape = np.array(grid.box)[:, :1] - grid.h / 2, np.array(grid.shape)[:, None]
        walls = np.transpose(self.probes.box)[..., None]
        size = 2 ** max(int(np.log2(grid.n)) - (8, 4, 3)[grid.dim - 1], 0)
        index = size * np.indices(-(-shape.ravel() // size)).reshape(grid.dim, -1)
        if among is not None:
            size, index = 1, np.argwhere(among).T
        while True:
            low, high = ((first + grid.h * i).clip(*walls) for i in (index, index + size))
            real = ((high - low > 1e-6 * grid.h) & (index < shape)).all(axis=0)
            low, high = low[:, real] - margin * grid.h, high[:, real] + margin * grid.h
            index = index[:, real][:, wanted(self.examine(low, high))]
            if size == 1 or not index.size:
                return np.sort(np.ravel_multi_index(tuple(index), grid.shape))
            size //= 2
            index = index[..., None] + size * cell_corners(grid.dim).T[:, None]
            index = index.reshape(grid.dim, -1)

    def examine(self, low: Floats, high: Floats) -> Boxes:
        """What the function may do in each box."""
        active = np.zeros((len(self._switches), low.shape[1]), dtype=bool)
        steepness, size = np.zeros(low.shape[1]), (high - low).max(initial=0)
        probes = sum(probed.count(size) ** len(low) for probed in self.probes.values())
        numbers_each = probes + 2 * len(self.formula.steps)
        for some in chunks(low.shape[1], max(_NUMBERS // numbers_each, 1)):
            self._examine(low[:, some], high[:, some], active[:, some], steepness[some])
        return Boxes(low, high, active, active[self._is_break].sum(axis=0), steepness)

    def acts(self, step: Formula, boxes: Boxes) -> Bools:
        """Whether the comparison `step` may go either way in each box."""
        return boxes.active[[own is step for own, *_ in self._switches]].any(axis=0)

    def bends(self, boxes: Boxes, tolerance: float) -> tuple[Bools, Bools, Floats]:
        """How the breaks lie in each box. All three results have a row for each axis.

        Returns
        -------
        curved : whether to halve it across the axis, as a break is curved or the function steep
        oblique : whether a break is oblique to the axis, so that it may meet another unseen
        alignment : a score that is highest for the axis most nearly normal to the breaks
        """
        dim = len(boxes.low)
        curved = np.tile(boxes.steepness > STEEP / 2, (dim, 1))
        oblique, alignment = np.zeros_like(curved), np.zeros(curved.shape)
        for (_, switch, is_break), active in zip(self._switches, boxes.active, strict=True):
            chosen = np.flatnonzero(active & is_break & (boxes.steepness <= STEEP / 2))
            if not chosen.size:
                continue
            probes = lattice(boxes.low[:, chosen], boxes.high[:, chosen], 3)
            values = self.value(switch, *np.broadcast_arrays(*probes), operations=_ONE_BRANCH)
            with np.errstate(all="ignore"):
                change = np.array([np.ptp(values, k).reshape(-1, len(chosen)) for k in range(dim)])
                change = change.max(axis=1)
                misfit = np.abs(_misfit(dim) @ values.reshape(3**dim, -1)).max(axis=0)
            most = change.max(axis=0)
            curved[:, chosen] |= (misfit > tolerance * most) & (change > most / 4)
            varies = change > 1e-6 * most
            oblique[:, chosen] |= varies & (varies.sum(axis=0) > 1)
            alignment[:, chosen] += np.divide(change, most, out=np.zeros_like(change), where=varies)
        extended = boxes.high > boxes.low
        return curved & extended, oblique & extended, alignment

    def split(self, start: Floats, end: Floats, active: Bools) -> tuple[Ints, Floats]:
        """The zeros on segments of the switches that are `active` on each, (switches, count).

        Returns the segment of each zero, and the fraction of it at which the zero lies.
        """
        count, step = start.shape[1], end - start
        segment, first, last = np.arange(count), np.zeros(count), np.ones(count)
        for (own, switch, _), acts in zip(self._switches, active, strict=True):
            chosen = np.flatnonzero(acts[segment])
            if not chosen.size:
                continue
            origin, along = start[:, segment[chosen]], step[:, segment[chosen]]
            ends = (origin + fraction[chosen] * along for fraction in (first, last))
            find: Callable[..., tuple[Ints, Floats]]
            if own.operation in self.probes:
                find = dips if self.probes[own.operation].is_level_set else jumps
            else:
                find = partial(zeros, tolerance=_COARSE if self.probed_in(switch) else _FINE)
            found, fraction = find(partial(self.value, switch), *ends)
            chosen = chosen[found]
            at = first[chosen] + fraction * (last - first)[chosen]
            segment, first = np.append(segment, segment[chosen]), np.append(first, at)
            last = np.append(last, last[chosen])
            last[chosen] = at
        return segment[count:], first[count:]

    def probed_in(self, formula: Formula) -> list[str]:
        """The variables in a subexpression that stand for probed functions."""
        return [step.operation for step in formula.steps if step.operation in self.probes]

    def _switches_of(self, step: Formula) -> list[tuple[Formula, bool]]:
        """The switches of one step, each with whether it is a break, and not just an extremum."""
        name, arguments = step.operation, step.arguments
        if name in (*COMPARISONS, "min", "max"):
            # In this order, `switch < 0` is the comparison or its negation, at equality too.
            return [(apply("sub", *(arguments[::-1] if name in ("gt", "le") else arguments)), True)]
        if name in ("abs", "sign"):
            return [(arguments[0], True)]
        if name == "floor":
            return [(apply("sin", apply("mul", number(np.pi), arguments[0])), True)]
        if name == "pow" and arguments[1].value is not None and arguments[1].value % 2 == 0:
            return [(arguments[0], False)]
        if name == "hypot" or (name == "mul" and arguments[0] is arguments[1]):
            return [(argument, False) for argument in dict.fromkeys(arguments)]
        return [(step, False)] if name in self.probes else []

    def _examine(self, low: Floats, high: Floats, active: Bools, steepness: Floats) -> None:
        variables, steep = dict(zip(AXES, map(Interval, low, high), strict=False)), {}
        for name in self.probed_in(self.formula):
            variables[name], steep[name] = self.probes[name].enclose(low, high)
        bounds = enclose(self.formula, variables)
        matters = _influence(self.formula, bounds)
        for step, mask in matters.items():
            if step in self._fronts:
                (least, most), (first, last) = bounds[step.arguments[0]], _FRONTS[step.operation]
                width = np.where((most > first) & (least < last), most - least, 0)
                np.fmax(steepness, width, out=steepness, where=mask)
            elif step.operation in steep:
                np.fmax(steepness, steep[step.operation], out=steepness, where=mask)
        for row, (step, switch, _) in zip(active, self._switches, strict=True):
            row[:] = matters[step]
            if not step.arguments:
                may_dip = self.probes[step.operation].is_level_set
                row &= steep[step.operation] > (0 if may_dip else STEEP / 2)
            elif step.operation in ("min", "max"):
                a, b = (bounds[argument] for argument in step.arguments)
                row &= (a.low < b.high) & (b.low < a.high)
            elif switch in step.arguments:
                row &= bounds[switch].contains(0)


class Periodic(Switched):
    """A function whose values at points repeat from one copy of the box to the next."""

    def __call__(self, *point: Floats) -> Floats:
        inset = _FINE * self.probes.grid.h  # The faces themselves may count as outside.
        images = (
            low + np.clip((x - low) % (high - low), inset, high - low - inset)
            for x, (low, high) in zip(point, self.probes.box, strict=True)
        )
        return super().__call__(*images)


def _influence(formula: Formula, bounds: dict[Formula, Interval]) -> dict[Formula, Bools]:
    """For each subexpression, the boxes in which it varies and may make the whole vary."""
    matters: dict[Formula, Any] = dict.fromkeys(formula.steps, np.False_) | {formula: np.True_}
    for step in reversed(formula.steps):
        matters[step] = matters[step] & (bounds[step].low < bounds[step].high)
        given = [bounds[argument] for argument in step.arguments]
        taken: list[Any] = [True] * len(given)
        if step.operation == "where":
            taken[1:] = given[0].high > 0, given[0].low < 1
        elif step.operation == "min":
            taken = [one.low <= bounds[step].high for one in given]
        elif step.operation == "max":
            taken = [one.high >= bounds[step].low for one in given]
        for argument, is_taken in zip(step.arguments, taken, strict=True):
            matters[argument] = matters[argument] | (matters[step] & is_taken)
    return matters


@cache
def _misfit(dim: int) -> Floats:
    """The matrix from values on 3ᵈ points to their residuals from the best linear function."""
    linear = np.column_stack([np.ones(3**dim), neighbour_offsets(dim)])
    return np.eye(3**dim) - linear @ np.linalg.pinv(linear)


def _centre(values: Floats) -> Floats:
    """Of values on the 3ᵈ probes of each box, those at its centre."""
    return values[(1,) * (np.ndim(values) - 1)] if np.ndim(values) else values


def _at_centre(name: str, *arguments: Floats) -> Floats:
    return NUMPY[name](*map(_centre, arguments))


# The operations, continued smoothly over a box from the branch that they take at its centre.
_ONE_BRANCH = {
    **NUMPY,
    **{name: partial(_at_centre, name) for name in (*COMPARISONS, "sign", "floor")},
    "abs": lambda a: np.where(_centre(a) < 0, -a, a),
    "min": lambda a, b: np.where(_centre(a) < _centre(b), a, b),
    "max": lambda a, b: np.where(_centre(a) > _centre(b), a, b),
}
