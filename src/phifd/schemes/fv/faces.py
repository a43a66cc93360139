"""The faces between cells, and the facets with a Neumann or Robin condition."""

from dataclasses import dataclass, replace

import numpy as np

from phifd._aliases import keep_old_names
from phifd._util.arrays import Bools, Floats, Ints, StructOfArrays
from phifd.geometry.cut_cells import CutCells
from phifd.problem.boundary_conditions import BoundaryValues
from phifd.schemes.fd.coefficients import EdgeCoefficients

_LEAST_APERTURE = 1e-9  # a face below this is closed, unless both of its nodes are inside


@keep_old_names
@dataclass(frozen=True, eq=False)
class Faces(StructOfArrays):
    """Faces between cells. Each attribute has an entry for each face.

    Attributes
    ----------
    cell, neighbour : the control volumes i and j on its two sides: indices into `CutCells.nodes`,
        beyond which an `InterfaceScheme` numbers the further pieces of split cells
    axis, sign : its normal from i to j, which is `sign` times the unit vector of `axis`
    aperture : the fraction of its area that lies in the domain
    a : the coefficient, averaged along the edge from node i to node j
    """

    cell: Ints
    neighbour: Ints
    axis: Ints
    sign: Ints
    aperture: Floats
    a: Floats

    def flipped(self, which: Bools) -> "Faces":
        """The same faces, with i and j exchanged where `which` is true."""
        cell, neighbour = np.where(which, [self.neighbour, self.cell], [self.cell, self.neighbour])
        sign = np.where(which, -self.sign, self.sign)
        return replace(self, cell=cell, neighbour=neighbour, sign=sign)


@keep_old_names
@dataclass(frozen=True, eq=False)
class RobinFacets(StructOfArrays):
    """Facets on which a∂ₙu + βu = g, with β = 0 for a Neumann condition.

    Attributes
    ----------
    cell : the cell that the facet bounds, as an index into `CutCells.nodes`
    part : the part that it belongs to, as an index into `problem.parts`
    area : in units of hᵈ⁻¹
    distance : from the cell's node along the normal, in units of h; negative if the node is beyond
    a : the coefficient, averaged along that distance
    beta, g : the condition's data at the facet's centroid
    facet : its index into `CutCells.facets`
    end : the node's projection onto it, (dim, count)
    """

    cell: Ints
    part: Ints
    area: Floats
    distance: Floats
    a: Floats
    beta: Floats
    g: Floats
    facet: Ints
    end: Floats


def open_faces(cells: CutCells, coefficients: EdgeCoefficients) -> Faces:
    """Each face between two of `cells` that reaches into the domain, seen from its lower side."""
    axis, lower = np.nonzero(cells.aperture)
    node_above = cells.nodes[lower] + np.array(cells.grid.strides)[axis]
    upper = np.searchsorted(cells.nodes, node_above).clip(max=len(cells.nodes) - 1)
    aperture = cells.aperture[axis, lower]
    is_open = (cells.inside[lower] & cells.inside[upper]) | (aperture > _LEAST_APERTURE)
    kept = is_open & (cells.nodes[upper] == node_above)

    lower, upper, axis = lower[kept], upper[kept], axis[kept]
    a = coefficients.on_edges(cells.nodes[lower], cells.nodes[upper], axis)
    aperture = aperture[kept].clip(min=_LEAST_APERTURE)
    return Faces(lower, upper, axis, np.ones_like(axis), aperture, a)


def robin_facets(
    cells: CutCells, conditions: BoundaryValues, coefficients: EdgeCoefficients, chosen: Bools
) -> RobinFacets:
    """The `chosen` ones of `cells.facets`, on all of which `conditions` gives the data."""
    facets, data = cells.facets[chosen], conditions[chosen]
    node = cells.points(facets.cell)
    end = node + cells.grid.h * facets.distance * facets.normal
    a, index = coefficients.on_segments(node, end), np.flatnonzero(chosen)
    return RobinFacets(
        facets.cell, data.part, facets.area, facets.distance, a, data.beta, data.g, index, end
    )
