"""The pieces of a function that are too narrow for the grid: layers, gaps, wires and specks.

A piece is thin where its width is small and stationary: constant as along a layer, least as in a
neck, or greatest as across a wire. Towards a corner or a cusp the width falls to 0 instead, and no
grid would resolve that. So the search takes a point in each piece of each cell that has more than
one flat break, and compares the shortest chord through it with the chords beside that.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from phifd._util.arrays import Bools, Floats, Ints, StructOfArrays, joined
from phifd.geometry.grid import neighbour_offsets
from phifd.geometry.piecewise.cubature import Fineness, volume_rule
from phifd.geometry.piecewise.function import Boxes, Switched

_MOST_CELLS, _MOST_POINTS = 4000, 400  # of more, an even sample is taken
_FEW_CELLS = 20  # in the first sample of a costly function
# A switch that is less curved has one sheet of zeros in a box, and two breaks enclose nothing.
_SEARCH = Fineness(order=1, curved=0.12, meeting=3, halvings=4, probed=300)
_CONTRAST = 1.5  # values within this factor belong to one piece
_JUMP = 1.05  # and values that differ by this factor at one place make a jump
_TAPER = 0.03  # the relative change of width per cell up to which a piece is a layer
_ROUNDING = 1e-7  # a smaller width, as a fraction of the box, is rounding error
_DIRECTIONS = 2000  # along which a speck must end
# A chord's end is bracketed by these fractions of the longest chord, then found by multisection.
_BRACKETS = np.append(2.0 ** np.arange(-26, -2), np.arange(2, 9) / 8)
_SECTIONS, _ROUNDS = 8, 10


@dataclass(frozen=True, eq=False)
class Thin(StructOfArrays):
    """Places at which a piece is thin.

    Attributes
    ----------
    centre, width : of the piece at each place
    value : the function in it
    beside : (2, count), the function on its two sides
    is_layer : whether the width is constant in all directions
    is_bounded : whether the piece is narrow in a second direction too, as a wire or a speck is
    """

    centre: Floats
    width: Floats
    value: Floats
    beside: Floats
    is_layer: Bools
    is_bounded: Bools


def thin_pieces(function: Switched, cells: float, among: Bools | None = None) -> Thin | None:
    """Where a piece is under `cells` cells wide, if anywhere. NaN belongs to no piece.

    For a costly function, give the mask `among`. Only the cells of its nodes are searched then, and
    if an even sample of them holds something thin, the rest is left out.
    """
    nodes = _candidates(function, cells, among)
    if among is not None and len(nodes) > _FEW_CELLS:
        found = _thin_in(function, cells, nodes[:: len(nodes) // _FEW_CELLS + 1])
        if found:
            return found
    return _thin_in(function, cells, nodes[:: len(nodes) // _MOST_CELLS + 1])


def _thin_in(function: Switched, cells: float, nodes: Ints) -> Thin | None:
    """The thin pieces in the cells of these nodes, if any."""
    grid = function.probes.grid
    longest = cells * grid.h * np.sqrt(grid.dim)  # an oblique layer's chord along the best axis
    points = _points_in_pieces(function, nodes, longest)
    if not points.size:
        return None
    value, axes = function(*points), np.eye(grid.dim)[..., None]
    chord = partial(_chord, function, longest)
    lengths = np.empty(points.shape)
    for axis, length in zip(axes, lengths, strict=True):
        length[:], points, _ = chord(points, value, axis)
    short = np.isfinite(lengths).any(axis=0)
    if not short.any():
        return None
    points, value, lengths = points[:, short], value[short], lengths[:, short]

    main = lengths.argmin(axis=0)
    along = np.eye(grid.dim)[:, main]
    length, centre, beside = chord(points, value, along)
    is_thin = np.isfinite(length) & (length > 0)  # It is 0 if the point has left its piece.
    is_layer, tilt = is_thin.copy(), np.ones(len(length))
    length, is_bounded = np.where(is_thin, length, longest), np.zeros(len(length), dtype=bool)
    for offset in neighbour_offsets(grid.dim - 1)[: 3 ** (grid.dim - 1) // 2]:
        sideways = np.array([np.roll([0, *offset], k) for k in range(grid.dim)]).T[:, main]
        step = length / 4
        moves = (sign * step * sideways / np.linalg.norm(offset) for sign in (-1, 1))
        (back, start, _), (ahead, end, _) = (chord(centre + m, value, along) for m in moves)
        with np.errstate(all="ignore"):
            slope, bend = np.abs(ahead - back) / 2, ahead + back - 2 * length
            constant = np.maximum(slope, np.abs(bend)) * grid.h < _TAPER * length * step
            greatest = (np.maximum(back, ahead) <= length) & (np.minimum(back, ahead) > 0)
            # At a neck, the parabola through the three lengths has a positive minimum within a
            # cell. At a cusp that minimum is 0, up to the relative error `doubt`, which comes from
            # rounding and grows with the angle between the two sides.
            doubt = _TAPER + 2 * slope / step + (1e-8 * length + 1e-13 * grid.n * grid.h) / bend
            least = (slope * step < bend * grid.h) & (bend < length)
            least &= slope**2 < 2 * bend * length * (1 - doubt)
        is_thin &= constant | greatest | least
        is_layer &= constant
        # A curved layer has short chords along itself too, but they are long for its width, and
        # differ from one side of it to the other.
        tangent = (end - start) / np.linalg.norm(end - start, axis=0).clip(min=1e-300)
        sides = [chord(centre + sign * step * along, value, tangent)[0] for sign in (-1, 1)]
        shorter, longer = np.sort(sides, axis=0)
        is_bounded |= longer < np.where(longer < 1.2 * shorter, grid.h, 8 * length)
        if np.abs(offset).sum() == 1:  # `tilt` is 1/cos² of the angle between chord and normal
            tilt += np.square(((end - start) * along).sum(axis=0) / (2 * step))

    enclosed = ~is_thin & np.isfinite(lengths).all(axis=0) & (length < longest)
    is_thin[enclosed] = _is_speck(function, centre[:, enclosed], value[enclosed], longest)
    width = length / np.sqrt(np.where(is_layer, tilt, 1))
    is_thin &= (width < 0.999 * cells * grid.h) & (width > _ROUNDING * grid.n * grid.h)
    found = Thin(centre, width, value, beside, is_layer & ~is_bounded, is_bounded)[is_thin]
    return found if is_thin.any() else None


def _candidates(function: Switched, cells: float, among: Bools | None) -> Ints:
    """The nodes of the cells where breaks come close."""
    h, probed = function.probes.grid.h, function.probes.values()
    level_sets = [own for own in probed if own.is_level_set and not own.is_stepped]

    def may_be_thin(boxes: Boxes) -> Bools:
        curved = boxes.rough & function.bends(boxes, _SEARCH.curved)[0].any(axis=0)
        if len(level_sets) == 1 and (boxes.high - boxes.low).max(initial=0) < (cells + 1.5) * h:
            crease = np.flatnonzero((boxes.breaks == 1) & np.isinf(boxes.steepness))
            curved[crease] = level_sets[0].folds(boxes.low[:, crease], boxes.high[:, crease])
        return (boxes.breaks > 1) | curved

    return function.cells(may_be_thin, cells / 2, among)


def _points_in_pieces(function: Switched, nodes: Ints, longest: float) -> Floats:
    """A point in each piece of these nodes' cells, if the piece ends both ways along some axis."""
    low, high = function.probes.cell_boxes(nodes)
    if not nodes.size:
        return low
    rule = joined(list(volume_rule(function, low, high, _SEARCH)))
    rule = rule[np.argsort(-rule.weights)]
    value = function(*rule.points)
    known = np.flatnonzero(np.isfinite(value))
    level = np.log(np.abs(value[known]).clip(min=1e-300)) // np.log(_CONTRAST)
    pieces = (rule.box[known] * 4000 + level) * 3 + np.sign(value[known])
    chosen = known[np.unique(pieces, return_index=True)[1]]
    points, value = rule.points[:, chosen], value[chosen]

    reach = longest * np.outer([-1, 1], [1 / 8, 1 / 2, 1])[..., None]
    bounded = np.zeros(len(chosen), dtype=bool)
    for axis in np.eye(len(points)):
        around = function(*points[:, None, None] + axis[:, None, None, None] * reach)
        bounded |= (~_alike(around, value, _CONTRAST)).any(axis=1).all(axis=0)
    return points[:, bounded][:, :: bounded.sum() // _MOST_POINTS + 1]


def _is_speck(function: Switched, points: Floats, value: Floats, radius: float) -> Bools:
    """Whether the piece at each point ends within `radius` in every direction."""
    directions = np.random.default_rng(0).normal(size=(len(points), _DIRECTIONS, 1))
    sphere = radius * directions / np.linalg.norm(directions, axis=0)
    return ~_alike(function(*points[:, None] + sphere), value, _CONTRAST).any(axis=0)


def _chord(
    function: Switched, longest: float, points: Floats, value: Floats, along: Floats
) -> tuple[Floats, Floats, Floats]:
    """The chord of the piece with `value` through each point: its length, centre and neighbours.

    The length is infinite if an end is farther than `longest`, or if the function merely rises
    through `value` without a jump. It is 0 if the point is not in the piece.
    """
    along = np.broadcast_to(along, points.shape)

    def at(own: Ints, distances: Floats) -> Floats:
        both_ways = along[:, None, None, own] * [[-1], [1]]
        return function(*points[:, None, None, own] + both_ways * distances)

    distances = longest * np.append(0, _BRACKETS)[:, None, None] + np.zeros((2, len(value)))
    ends = ~_alike(at(np.arange(len(value)), distances), value, _CONTRAST)
    length, centre = np.where(ends[0, 0], 0, np.inf), points.copy()
    beside = np.full((2, len(value)), np.nan)
    own = np.flatnonzero(~ends[0, 0] & ends.any(axis=0).all(axis=0))  # the chords with two ends
    if not own.size:
        return length, centre, beside
    distances, ends, value = distances[..., own], ends[..., own], value[own]
    for _ in range(_ROUNDS):
        first = np.maximum(ends.argmax(axis=0), 1)[None]
        near, far = (np.take_along_axis(distances, i, axis=0)[0] for i in (first - 1, first))
        distances = np.linspace(near, far, _SECTIONS + 1)
        ends = ~_alike(at(own, distances), value, _CONTRAST)
    within, beyond = at(own, np.array([near, far]))
    jumps = ~_alike(within, beyond, _JUMP).any(axis=0)
    is_extremum = ((beyond > value).sum(axis=0) != 1) & ~np.isnan(beyond).any(axis=0)
    is_bounded = jumps | is_extremum
    length[own], beside[:, own] = np.where(is_bounded, far.sum(axis=0), np.inf), beyond
    centre[:, own] += along[:, own] * np.where(is_bounded, far[1] - far[0], 0) / 2
    return length, centre, beside


def _alike(first: Floats, second: Floats, factor: float) -> Bools:
    """Whether they have one sign, and are within `factor` of each other."""
    with np.errstate(invalid="ignore"):
        return np.abs(first - second) <= (factor - 1) * np.minimum(np.abs(first), np.abs(second))
