"""The embedded boundary method: finite volumes on cut cells, with the unknowns at their centres.

From H. Johansen and P. Colella, J. Comput. Phys. 147 (1998). In a cut cell the boundary is a chord,
and the fluxes through that and the open parts of the sides balance the source. u stands at the
centre of the whole cell, even if that is outside. Each flux is of second order at its own middle.

Points and directions are complex numbers here, in units of h from the centre of their cell.
"""

import numpy as np

from phifd.schemes import Bools, Domain, Floats, Grid, Ints, Problem, System, fd, warn

LABEL = "Johansen–Colella"
FAMILY = "finite volumes"
DIMENSIONS = (2,)
SUPPORTS = ()
CELL_CENTRED = True
ORDERS = {"l2": 2, "linf": 2, "h1": 1.5}
GROWTH = {"cond": 2}
CEILINGS = {
    "disk": {"l2": 15, "linf": 12, "h1": 1.2},
    "ellipse": {"l2": 4.5, "linf": 14, "h1": 4.5},
}

_Stencil = dict[int | tuple[int, ...], Floats]
_CORNERS = np.array([-1 - 1j, 1 - 1j, 1 + 1j, -1 + 1j]) / 2  # side k runs from corner k to k + 1
_ALONG = np.roll(_CORNERS, -1) - _CORNERS
_LEAST_APERTURE = 1e-8  # so that rounding leaves a chord its direction
_LEAST_DISTANCE = 0.01  # from a chord to the centre of its cell, where nothing else is at hand


def discretise(problem: Problem, domain: Domain) -> System:
    scheme, cells = fd.Scheme(problem, domain), _CutCells(domain)
    each = _lines(domain, cells.nodes, np.ones(len(cells.nodes)))
    inside, h = each.inside(0), domain.grid.h

    # A cut cell's balance takes the place of the five-point equation at its centre.
    for direction in _ALONG:
        scheme.detach(_lines(domain, cells.nodes, np.full(len(each), direction))[inside])
    scheme.load(each[inside], -(h**2) * domain.sample(problem.f, cells.nodes[inside]))
    source = cells.volume * problem.f(*cells.points(cells.centroid))
    scheme.load(each, cells.scale * h**2 * source)
    _add_side_fluxes(scheme, cells)
    crude = _add_chord_fluxes(scheme, cells)

    # A part of the domain that holds a centre and no corner is too thin to have a balance.
    thin = cells.volume == 0
    scheme.add(each[thin], {0: 1})
    scheme.load(each[thin], domain.sample(problem.g, cells.nodes[thin]))
    if crude.size or thin.any():
        where = each[np.concatenate([crude, np.flatnonzero(thin)])].describe()
        warn(f"the domain is too thin for the stencils near {where}, so the order may fall to 1")
    return scheme.system()


def _add_side_fluxes(scheme: fd.Scheme, cells: "_CutCells") -> None:
    """Through a side of aperture α, the difference across it is interpolated to the open middle.

    That lies (1 − α)/2 of the way to the next side in line, beyond the corner that is inside.
    """
    cell, side = np.nonzero(cells.aperture)
    lines = _lines(scheme.domain, cells.nodes[cell], -1j * _ALONG[side])
    alpha, scale = cells.aperture[cell, side], cells.scale[cell]
    own, other = scale * alpha * (1 + alpha) / 2, scale * alpha * (1 - alpha) / 2
    scheme.add(lines, {0: own, 1: -own})
    towards = np.where(cells.inside[cell, side], -_ALONG[side], _ALONG[side])
    for (j,), chosen in fd.groups((towards.real + towards.imag).astype(int)):
        beside: _Stencil = {(0, j): other[chosen], (1, j): -other[chosen]}
        scheme.add(lines[chosen], beside)


def _add_chord_fluxes(scheme: fd.Scheme, cells: "_CutCells") -> Ints:
    """Through a chord, ∂ₙu is that of the parabola through g and two values on the inward normal.

    These lie on the next two lines of centres, at the distances d₁ and d₂, and each is interpolated
    from three centres there. Without the second, the parabola is a straight line. Without the first
    too, the cell's own value stands in; those cells are returned.
    """
    cell, middle = cells.chord_cell, (cells.chord_start + cells.chord_end) / 2
    chord = cells.chord_end - cells.chord_start
    normal, weight = 1j * chord / np.abs(chord), cells.scale[cell] * np.abs(chord)
    steep = np.abs(normal.imag) > np.abs(normal.real)
    along = np.where(steep, 1j * np.sign(normal.imag), np.sign(normal.real))
    across = np.where(steep, 1, 1j)
    lines = _lines(scheme.domain, cells.nodes[cell], along)

    k = np.array([[1], [2]])
    d = (k - _dot(middle, along)) / _dot(normal, along)
    offset = _dot(middle + d * normal, across)
    centre, found = cells.nearest_three(cell, k * along, across, offset)
    found[1] &= found[0]
    slopes = np.where(found[1], d[::-1] / (d * (d[::-1] - d)), np.where(found, 1 / d, 0))
    for steps, j, y, slope, used in zip((1, 2), centre, offset, slopes, found, strict=True):
        for (at,), chosen in fd.groups(j, where=used):
            parabola = fd.differences.interpolation(range(at - 1, at + 2), y[chosen])
            factor = (weight * slope)[chosen]
            stencil: _Stencil = {(steps, i): factor * c for i, c in parabola.items()}
            scheme.add(lines[chosen], stencil)

    own_slope = np.where(found[0], 0, 1 / np.maximum(_dot(-middle, normal), _LEAST_DISTANCE))
    scheme.add(lines, {0: weight * own_slope})
    g = scheme.problem.g(*cells.points(middle, cell))
    scheme.load(lines, weight * (slopes.sum(axis=0) + own_slope) * g)
    return cell[~found[0]]


class _CutCells:
    """The cells whose centre and corners are not all on one side of the boundary.

    Attributes
    ----------
    nodes : their centres
    inside, aperture : whether each corner is inside, and the open part of each side, (cell, 4)
    chord_cell, chord_start, chord_end : the chords, which have the domain on their left
    volume, centroid : of the part of each cell that is inside
    scale : a factor for each cell's equation, without which that of a sliver would be tiny
    """

    def __init__(self, domain: Domain) -> None:
        self._grid, h = domain.grid, domain.grid.h
        axes = tuple(np.append(x - h / 2, x[-1] + h / 2) for x in domain.grid.axes)
        corners = Domain(domain.phi, Grid(axes, h))
        mask = corners.inside
        inside = np.stack([mask[:-1, :-1], mask[1:, :-1], mask[1:, 1:], mask[:-1, 1:]])
        self._occupied = np.pad(inside.any(axis=0), 4)
        self.nodes = np.flatnonzero((inside != domain.inside).any(axis=0))
        self._i, self._j = i, j = np.divmod(self.nodes, domain.grid.shape[1])
        self.inside = first = inside[:, i, j].T
        second = np.roll(first, -1, axis=1)

        cell, side = np.nonzero(first != second)
        corner = np.where(first[cell, side], side, (side + 1) % 4)
        place = i[cell] + (_CORNERS[corner].real > 0), j[cell] + (_CORNERS[corner].imag > 0)
        outwards = np.where(first[cell, side], _ALONG[side], -_ALONG[side])
        theta = _lines(corners, np.ravel_multi_index(place, mask.shape), outwards).crossing()
        self.aperture = (first & second).astype(float)
        self.aperture[cell, side] = theta.clip(_LEAST_APERTURE, 1 - _LEAST_APERTURE)
        self.scale = 1 / np.where(first.any(axis=1), self.aperture.max(axis=1), 1)
        start = _CORNERS + np.where(first, 0, 1 - self.aperture) * _ALONG
        end = start + self.aperture * _ALONG

        # A chord leads from where a side leaves the domain to where a later one comes back.
        cell, side = np.nonzero(first & ~second)
        later = np.add.outer(side, np.arange(1, 4)) % 4
        back = (side + 1 + second[cell[:, None], later].argmax(axis=1)) % 4
        self.chord_cell, self.chord_start, self.chord_end = cell, end[cell, side], start[cell, back]

        # The inside part is a fan of triangles, from one of its corners to its sides and chords.
        owner = np.concatenate([np.arange(len(i)).repeat(4), cell])
        apex = _CORNERS[first.argmax(axis=1)]
        a = np.append(start, self.chord_start) - apex[owner]
        b = np.append(end, self.chord_end) - apex[owner]
        areas, moment = (a.conj() * b).imag / 2, np.zeros(len(i), dtype=complex)
        np.add.at(moment, owner, areas * (a + b) / 3)
        self.volume = np.bincount(owner, areas)
        self.centroid = apex + moment / np.where(self.volume > 0, self.volume, 1)

    def points(self, z: np.ndarray, cell: Ints | slice = slice(None)) -> tuple[Floats, Floats]:
        """The coordinates of a point in each of these cells."""
        x, y = self._grid.points(self.nodes[cell])
        return x + self._grid.h * z.real, y + self._grid.h * z.imag

    def nearest_three(
        self, cell: Ints, ahead: np.ndarray, across: np.ndarray, offset: Floats
    ) -> tuple[Ints, Bools]:
        """The middle j of three cells in a row that hold part of the domain, and whether it exists.

        They are at `ahead` + (j − 1, j, j + 1) × `across`, with j as near to `offset` as can be.
        """
        options = np.round(offset) + np.array([0, -1, 1])[:, None, None]
        z = ahead + (options + np.array([-1, 0, 1])[:, None, None, None]) * across
        i, j = self._i[cell] + z.real.astype(int), self._j[cell] + z.imag.astype(int)
        fit = self._occupied[i + 4, j + 4].all(axis=0)
        best = np.where(fit, np.abs(options - offset), np.inf).argmin(axis=0)
        return best.choose(options).astype(int), fit.any(axis=0)


def _lines(domain: Domain, nodes: Ints, direction: np.ndarray) -> fd.Lines:
    """A line from each node in its direction, which is ±1 or ±i."""
    axis, sign = np.abs(direction.imag), direction.real + direction.imag
    return fd.Lines(domain, nodes, axis.astype(int), sign.astype(int))


def _dot(a: np.ndarray, b: np.ndarray) -> Floats:
    return (a.conj() * b).real
