"""The faces between cells, and the facets with a Neumann or Robin condition."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from phifd._aliases import keep_old_names
from phifd._util.arrays import Bools, Floats, Ints, StructOfArrays, chunks
from phifd.geometry.cut_cells import CutCells
from phifd.geometry.domain import CHUNK
from phifd.problem.boundary_conditions import BoundaryValues
from phifd.schemes.fd.coefficients import EdgeCoefficients

_LEAST_APERTURE = 1e-9  # a face below this is closed, unless both of its nodes are inside


@keep_old_names
@dataclass(frozen=True, eq=False)
class Faces(StructOfArrays):
    """Faces between cells. Each attribute has an entry for each face.

    Attributes
    ----------
    cell, neighbour : the cells i and j that it lies between, as indices into `CutCells.nodes`
    row, neighbour_row : the rows of uᵢ and uⱼ
    axis, sign : its normal from i to j, which is `sign` times the unit vector of `axis`
    aperture : the fraction of its area that lies in the domain
    a : the coefficient, averaged along the edge from node i to node j

    A face that an interface divides has an entry for each material, with that material's part of
    the aperture, and its a at the centre of the face.
    """

    cell: Ints
    neighbour: Ints
    row: Ints
    neighbour_row: Ints
    axis: Ints
    sign: Ints
    aperture: Floats
    a: Floats

    def flipped(self, which: Bools) -> "Faces":
        """The same faces, with i and j exchanged where `which` is true."""
        cell, neighbour = np.where(which, [self.neighbour, self.cell], [self.cell, self.neighbour])
        rows = np.where(which, [self.neighbour_row, self.row], [self.row, self.neighbour_row])
        sign = np.where(which, -self.sign, self.sign)
        return Faces(cell, neighbour, rows[0], rows[1], self.axis, sign, self.aperture, self.a)


@keep_old_names
@dataclass(frozen=True, eq=False)
class RobinFacets(StructOfArrays):
    """Facets on which a∂ₙu + βu = g, with β = 0 for a Neumann condition.

    Attributes
    ----------
    cell : the cell that the facet bounds, as an index into `CutCells.nodes`
    row : the row of uᵢ
    part : the part that it belongs to, as an index into `problem.parts`
    area : in units of hᵈ⁻¹
    distance : from the cell's node along the normal, in units of h; negative if the node is beyond
    a : the coefficient, averaged along that distance
    beta, g : the condition's data at the facet's centroid, per unit of `area`; g includes any q·n
    facet : its index into `CutCells.facets`
    """

    cell: Ints
    row: Ints
    part: Ints
    area: Floats
    distance: Floats
    a: Floats
    beta: Floats
    g: Floats
    facet: Ints


def open_faces(cells: CutCells) -> Ints:
    """The faces between `cells` that reach into the domain: their lower cell, upper cell and axis.

    They are the three rows of an array, of 32 bits if those suffice.
    """
    found, index = [], sparse.get_index_dtype(maxval=len(cells.nodes))
    for axis, (stride, aperture) in enumerate(zip(cells.grid.strides, cells.aperture, strict=True)):
        lower = np.flatnonzero(aperture)
        node_above = cells.nodes[lower] + stride
        upper = np.searchsorted(cells.nodes, node_above).clip(max=len(cells.nodes) - 1)
        is_open = (cells.inside[lower] & cells.inside[upper]) | (aperture[lower] > _LEAST_APERTURE)
        kept = is_open & (cells.nodes[upper] == node_above)
        found.append(np.array([lower, upper, np.full_like(lower, axis)], index)[:, kept])
    return np.hstack(found)


def faces_of(cells: CutCells, pairs: Ints, row: Ints, coefficients: EdgeCoefficients) -> Faces:
    """The `pairs` of `open_faces` as faces, seen from their lower cells. `row` has each cell's."""
    lower, upper, axis = pairs
    a = coefficients.on_edges(cells.nodes[lower], cells.nodes[upper], axis)
    aperture = cells.aperture[axis, lower].clip(min=_LEAST_APERTURE)
    return Faces(lower, upper, row[lower], row[upper], axis, np.ones_like(axis), aperture, a)


def robin_facets(
    cells: CutCells,
    chosen: Ints,
    row: Ints,
    coefficients: EdgeCoefficients,
    conditions: BoundaryValues,
) -> RobinFacets:
    """The `chosen` ones of `cells.facets`, on all of which `conditions` gives the data."""
    facets, data = cells.facets, conditions[chosen]
    cell, area, distance = facets.cell[chosen], facets.area[chosen], facets.distance[chosen]
    a = np.empty(len(chosen))
    for some in chunks(len(chosen), CHUNK):
        a[some] = coefficients.on_segments(cells.points(cell[some]), cells.feet(chosen[some]))
    return RobinFacets(cell, row[cell], data.part, area, distance, a, data.beta, data.g, chosen)
