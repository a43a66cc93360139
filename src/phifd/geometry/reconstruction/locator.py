"""Point location: the nodes whose fits give the value at a point, on its side of any interface.

Of two materials, the *stiffer* has the larger coefficient a.
"""

import numpy as np

from phifd._util.arrays import Bools, Floats, Ints, chunks
from phifd.geometry.domain import Domain
from phifd.geometry.field import Field, Nodal
from phifd.geometry.grid import cell_corners
from phifd.geometry.reconstruction.regions import Regions

LAYERS = 3  # of cells beyond the inside nodes, into which a sharp corner of the domain may reach
_ON_BOUNDARY = 0.05  # of a cell: how far outside a point still belongs to the domain
ON_INTERFACE = 1e-6  # of a cell
_TRIES = 8  # how many of the nearest nodes are tested for a line of sight
_BATCH = 5000  # points for which that is done at once
ANY = -1  # in place of a material's index: any material will do


class Locator:
    """Finds the inside nodes that a point can see, within one of the `regions`.

    Attributes
    ----------
    region, material, a : those of `regions` in the grid's shape; −1, −1 and 0 outside
    """

    def __init__(self, domain: Domain, regions: Regions | None) -> None:
        self.domain, self.regions = domain, regions
        self.region = spread_labels(domain, regions.region) if regions else None
        self.material = spread_labels(domain, regions.material) if regions else None
        self.a = domain.spread(regions.a, 0.0) if regions else None

    def contains(self, points: Floats) -> Bools:
        """Whether the points lie in the domain or on its boundary."""
        result, within, nodes = self._cells(points)
        cut = np.flatnonzero(result & ~self.domain.inside.ravel()[nodes].all(axis=0))
        phi, cells = self.domain.phi, nodes[:, cut]
        sag = _sag(self.domain, phi, within[:, cut], cells)
        result[cut] = phi(*points[:, cut]) <= self._tolerance(cells) + sag.clip(min=0)
        return result

    def sides(self, points: Floats) -> Ints:
        """For each point, the stiffest material that touches it."""
        sides = np.full(points.shape[1], ANY)
        if not (self.regions and self.regions.level_sets):
            return sides
        on_grid, within, cells = self._cells(points)
        for k in self.regions.stiffest_first:
            level_set = self.regions.level_sets[k]
            pending = np.flatnonzero(on_grid & (sides == ANY))
            if not len(pending):
                break
            tolerance = np.full(len(pending), ON_INTERFACE * self.domain.grid.h)
            if isinstance(level_set.function, Nodal):
                corner = 2 * _nonlinearity(at_nodes(self.domain, level_set, cells[:, pending]))
                sag = _sag(self.domain, level_set, within[:, pending], cells[:, pending])
                tolerance += np.maximum(corner, sag) + sag.clip(max=0)
            touches = level_set(*points[:, pending]) <= tolerance
            pending, tolerance = pending[touches], tolerance[touches]
            if not len(pending):
                continue
            # It may touch only from beyond a wall, so look a little way towards its nearest node.
            (node,), (weight,) = self._sources_in(points[:, pending], np.full(len(pending), k))
            towards = 0.99 * points[:, pending] + 0.01 * np.array(self.domain.grid.points(node))
            sides[pending[(weight > 0) & (level_set(*towards) <= tolerance)]] = k
        return sides

    def sources(self, points: Floats, sides: Ints, blend: bool) -> tuple[Ints, Floats]:
        """For each point, a column of the nodes whose fits serve it, and one of their weights."""
        nodes, weights = self._sources_in(points, sides, blend)
        lost = np.flatnonzero((sides != ANY) & ~weights.any(axis=0))
        if len(lost):  # in a piece of a material that holds no node
            anywhere = np.full(len(lost), ANY)
            nodes[:, lost], weights[:, lost] = self._sources_in(points[:, lost], anywhere, blend)
        return nodes, weights

    def _sources_in(self, points: Floats, sides: Ints, blend: bool = False) -> tuple[Ints, Floats]:
        """`sources`, strictly from the material that `sides` names."""
        on_grid, within, nodes = self._cells(points)
        weights: Floats = np.ones((1, len(sides)))
        for fraction in within:
            weights = np.vstack(list(weights[:, None] * [1 - fraction, fraction]))
        usable = self._holds(nodes, sides) & on_grid
        weights = weights.clip(min=1e-30) * usable
        if self.a is None:
            first = weights.argmax(axis=0)
        else:  # On a face between two phases, the stiffer wins.
            nearest = weights >= (1 - 10 * ON_INTERFACE) * weights.max(axis=0)
            first = (nearest * self.a.take(nodes)).argmax(axis=0)
            usable &= ~self.foreign(nodes[first, np.arange(len(first))], nodes)
        isolated = np.flatnonzero(on_grid & ~usable.any(axis=0))
        found = self._nearest(points[:, isolated], nodes[:, isolated], sides[isolated])
        if blend:
            weights *= _connected(usable, first)
        else:
            chosen = first[None], np.arange(len(first))
            nodes, weights = nodes[chosen], weights[chosen]
        nodes[0, isolated], weights[0, isolated] = found
        return nodes, weights

    def _holds(self, nodes: Ints, sides: Ints) -> Bools:
        """Whether `nodes` are inside, and of the materials `sides`."""
        holds = self.domain.inside.take(nodes)
        if self.material is not None:
            holds &= (sides == ANY) | (self.material.take(nodes) == sides)
        return holds

    def foreign(self, nodes: Ints, others: Ints) -> Bools:
        """Whether `others` are not in the regions of `nodes`."""
        assert self.region is not None
        return self.region.take(others, mode="clip") != self.region.take(nodes)

    def _cells(self, points: Floats) -> tuple[Bools, Floats, Ints]:
        """Whether each point is on the grid, where it is in its cell, and the cell's corners."""
        grid = self.domain.grid
        position = (points - np.array(grid.box)[:, :1]) / grid.h
        last = np.array(grid.shape)[:, None] - 1
        on_grid = (np.abs(position - last / 2) <= last / 2 + _ON_BOUNDARY).all(axis=0)
        position = np.where(on_grid, position, 0)
        cell = position.astype(np.intp).clip(0, last - 1)
        nodes = (cell_corners(grid.dim) @ grid.strides)[:, None] + np.array(grid.strides) @ cell
        return on_grid, position - cell, nodes

    def _tolerance(self, cells: Ints) -> Floats:
        """How far above 0 φ may be on the boundary, in the cells with these corners."""
        phi = at_nodes(self.domain, self.domain.phi, cells)
        return _ON_BOUNDARY * np.ptp(phi, axis=0) + _nonlinearity(phi)

    def _nearest(self, points: Floats, cells: Ints, sides: Ints) -> tuple[Ints, Bools]:
        """For points in a tip that holds no node: the nearest one in the line of sight, if any."""
        domain, grid = self.domain, self.domain.grid
        nearest, found = cells[0].copy(), np.zeros(cells.shape[1], dtype=bool)
        offsets = np.indices([2 * LAYERS] * grid.dim).reshape(grid.dim, -1) + 1 - LAYERS
        steps = (grid.strides @ offsets)[:, None]
        fractions = np.linspace(0, 1, 2 * LAYERS + 2)[:-1, None]
        for chunk in chunks(len(found), _BATCH):
            batch = np.arange(len(found))[chunk]
            nodes = (cells[0, batch] + steps).clip(0, grid.size - 1)
            segments = np.array(grid.points(nodes)) - points[:, None, batch]
            usable = self._holds(nodes, sides[batch]) & (np.abs(segments).max(0) <= LAYERS * grid.h)
            lengths = np.where(usable, np.square(segments).sum(axis=0), np.inf)
            tolerance = self._tolerance(cells[:, batch])
            for choice in lengths.argsort(axis=0, kind="stable")[:_TRIES]:
                left = np.flatnonzero(~found[batch] & usable[choice, np.arange(len(batch))])
                if not len(left):
                    break
                way = fractions * segments[:, choice[left], left][:, None]
                phi = domain.phi(*points[:, batch[left]][:, None] + way)
                seen = left[phi.max(axis=0) <= phi[0].clip(min=0) + tolerance[left]]
                nearest[batch[seen]], found[batch[seen]] = nodes[choice[seen], seen], True
        return nearest, found


def _connected(inside: Bools, first: Ints) -> Bools:
    """Of each cell's inside corners, a column, those that its edges join to corner `first`."""
    number = np.arange(len(inside))
    dim = len(inside).bit_length() - 1
    reached = inside & (number[:, None] == first)
    for axis in list(range(dim)) * dim:
        reached |= inside & reached[number ^ (1 << axis)]
    return reached


def _nonlinearity(level: Floats) -> Floats:
    """By how much a level set that is known only at nodes may round off a corner in each cell.

    That is measured by the part of its values at the cell's corners, a column, that is not linear.
    """
    plane = np.column_stack([np.ones(len(level)), cell_corners(len(level).bit_length() - 1)])
    return np.ptp(level - plane @ np.linalg.pinv(plane) @ level, axis=0)


def _sag(domain: Domain, field: Field, within: Floats, cells: Ints) -> Floats:
    """By how much a multilinear `field` may lie above the level set whose nodal values it holds.

    The points are `within` the `cells`. Along each edge, the second differences at its two ends
    give a parabola if they are small and alike, and else the kink at which two lines meet.
    """
    grid, sag = domain.grid, np.zeros(cells.shape[1])
    if not (isinstance(field.function, Nodal) and field.function.degree == 1):
        return sag
    rise = np.ptp(at_nodes(domain, field, cells), axis=0)
    for t, is_upper, stride, size in zip(
        within, cell_corners(grid.dim).T == 1, grid.strides, grid.shape, strict=True
    ):
        index = cells // stride % size
        middle = cells + stride * (index.clip(1, size - 2) - index)
        behind, here, ahead = (at_nodes(domain, field, middle + k * stride) for k in (-1, 0, 1))
        low, high = ((behind - 2 * here + ahead)[ends] for ends in (~is_upper, is_upper))
        is_smooth = (np.abs(low + high) < rise / 2) & (np.abs(low - high) < rise / 10)
        bend = np.maximum(low, high)
        parabola = t * (1 - t) / 2 * (bend + np.abs(bend) / 4)  # with a margin
        kink = np.minimum(t * low, (1 - t) * high).clip(min=0)
        sag += np.where(is_smooth, parabola, kink).max(axis=0)
    return sag


def spread_labels(domain: Domain, labels: Ints) -> Ints:
    """The labels of the inside nodes as an array of the grid's shape, with −1 outside."""
    array: np.ndarray = np.full(domain.grid.shape, -1, dtype=np.int32)
    array[domain.inside] = labels
    return array


def at_nodes(domain: Domain, field: Field, nodes: Ints) -> Floats:
    """A field at an array of nodes. If they are many, it is evaluated only once for each."""
    if nodes.size < domain.grid.size / 100:
        return domain.sample(field, nodes.ravel()).reshape(nodes.shape)
    distinct, values = domain.grid.distinct([nodes]), np.empty(domain.grid.size)
    values[distinct] = domain.sample(field, distinct)
    return values[nodes]
