"""The geometry of the fluxes towards facets on which u is given.

Here "Dirichlet" includes floating parts, on which u is given up to an unknown constant.
"""

from dataclasses import dataclass

import numpy as np

from phifd._aliases import keep_old_names
from phifd._util.arrays import Bools, Floats, Ints
from phifd.geometry import Domain
from phifd.geometry.cut_cells import CutCells, StructOfArrays, distance_to_boundary
from phifd.geometry.level_set import within_walls
from phifd.problem import Problem
from phifd.problem.boundary_conditions import BoundaryValues
from phifd.schemes.fd import Lines
from phifd.schemes.fd.coefficients import EdgeCoefficients
from phifd.schemes.fv.faces import Faces

# Distances to the boundary are kept above these, in units of h, to bound the weights. A floating
# part needs more, since no scaling of the rows removes a huge weight between two unknowns.
_LEAST_DISTANCE = 1e-6
_LEAST_DISTANCE_FLOATING = 1e-3
_LEAST_COSINE = 1e-3  # keeps the unknown of an outside node coupled to the boundary
_LONGEST_PATH = 1.5  # a is averaged at most as far as the far side of the neighbouring cell


@keep_old_names
@dataclass(frozen=True, eq=False)
class DirichletFluxes(StructOfArrays):
    """Two-point fluxes from a cell to the Dirichlet boundary, with an entry for each flux.

    Each crosses a Dirichlet facet of the cell, or a face that it shares with an eliminated cell.
    With e the unit normal of what it crosses,

        h ∂u/∂e ≈ cosine × (g − uᵢ)/distance + tangential.

    Most have cosine = 1 and tangential = 0, since the boundary lies straight ahead along e. For the
    others, e is split into a component along the boundary's normal and one along the boundary.

    Attributes
    ----------
    cell : the cell i that the flux leaves, as an index into `CutCells.nodes`
    facet : the facet at which it ends, as an index into `CutCells.facets`
    area : of the facet or the open face that it crosses, in units of hᵈ⁻¹
    a : the coefficient, averaged from the node to the boundary
    cosine : of the angle between e and the line from the node to the boundary point
    distance : the length of that line, in units of h
    g : u at the boundary point, less the unknown constant on a floating part
    tangential : the change of g over a step of h along e, projected onto the boundary
    direction : e, as an array (dim, count)
    """

    cell: Ints
    facet: Ints
    area: Floats
    a: Floats
    cosine: Floats
    distance: Floats
    g: Floats
    tangential: Floats
    direction: Floats


class DirichletFacets:
    """The facets on which u is given, and the cells that they eliminate.

    A cell whose node lies on or beyond one of its Dirichlet facets has no positive distance to put
    in a flux. It is merged with the boundary: it takes the value g, and its sources and fluxes
    count towards that facet's part.

    Attributes
    ----------
    mask : for each of `cells.facets`, whether u is given on it
    eliminated : for each cell, whether it is eliminated
    eliminated_by : for each cell, the largest facet that eliminates it, or −1
    value : for each cell, g at that facet, or 0 if it is not eliminated
    """

    def __init__(
        self, problem: Problem, domain: Domain, cells: CutCells, conditions: BoundaryValues
    ) -> None:
        self._problem = problem
        self._domain = domain
        self._cells = cells
        self._conditions = conditions
        self.mask = conditions.essential

        facets = cells.facets
        node_is_beyond = ~cells.inside[facets.cell] & (facets.distance < _LEAST_DISTANCE)
        self.eliminated_by = self._best_facet(self.mask & node_is_beyond, facets.area)
        self.eliminated = self.eliminated_by >= 0
        chosen = np.flatnonzero(self.eliminated)
        self.value = np.zeros(len(cells.nodes))
        _, self.value[chosen] = self._project(chosen, self.eliminated_by[chosen])

    def fluxes(self, faces: Faces, coefficients: EdgeCoefficients) -> DirichletFluxes:
        """The fluxes out of all cells that are not eliminated, given all open `faces`."""
        facets, grid = self._cells.facets, self._domain.grid

        # Some cross the cell's own facets, along their normals.
        own = np.flatnonzero(self.mask & ~self.eliminated[facets.cell])
        own_distance, own_g = self._project(facets.cell[own], own)
        across_facets = [np.ones(len(own)), own_distance, own_g, np.zeros(len(own))]

        # The others cross a face, and end at a facet of the eliminated cell behind it.
        faces = faces[self.eliminated[faces.cell] != self.eliminated[faces.neighbour]]
        faces = faces.flipped(self.eliminated[faces.cell])
        behind = self._facets_behind(faces)
        across_faces = self._across_faces(faces, behind)

        cell = np.hstack([facets.cell[own], faces.cell])
        facet = np.hstack([own, behind])
        area = np.hstack([facets.area[own], faces.aperture])
        normal = np.hstack([facets.normal[:, own], faces.sign * np.eye(grid.dim)[:, faces.axis]])
        cosine, distance, g, tangential = np.hstack([across_facets, across_faces])
        is_floating = self._conditions.floating[facet]
        distance = distance.clip(np.where(is_floating, _LEAST_DISTANCE_FLOATING, _LEAST_DISTANCE))

        # Along that normal, the boundary lies at distance/cosine.
        node = self._cells.points(cell)
        end = node + grid.h * normal / np.maximum(cosine / distance, 1 / _LONGEST_PATH)
        a = coefficients.on_segments(node, end)
        return DirichletFluxes(cell, facet, area, a, cosine, distance, g, tangential, normal)

    def _facets_behind(self, faces: Faces) -> Ints:
        """For each face, the neighbour's Dirichlet facet whose normal is nearest to the face's."""
        behind = np.empty_like(faces.cell)
        for axis, sign in set(zip(faces.axis.tolist(), faces.sign.tolist(), strict=True)):
            these = (faces.axis == axis) & (faces.sign == sign)
            best = self._best_facet(self.mask, sign * self._cells.facets.normal[axis])
            behind[these] = best[faces.neighbour[these]]
        return behind

    def _across_faces(self, faces: Faces, behind: Ints) -> Floats:
        """`cosine`, `distance`, `g` and `tangential` as four rows, with a column for each face."""
        cells = self._cells
        result = np.zeros((4, len(behind)))
        cosine, distance, g, tangential = result  # views of its rows
        normal = cells.facets.normal[:, behind]

        # Where the edge between the two nodes crosses the facet's part, the flux ends at the
        # crossing, as in the ghost fluid scheme of Gibou, Fedkiw, Cheng and Kang (2002).
        cut = np.flatnonzero(cells.inside[faces.cell])
        edges = Lines(self._domain, cells.nodes[faces.cell], faces.axis, faces.sign)[cut]
        theta = edges.crossing()
        at_crossing = self._problem.conditions(np.array(edges.point(theta)), normal[:, cut])
        same_part = at_crossing.part == self._conditions.part[behind[cut]]
        straight = cut[same_part]
        cosine[straight] = 1
        distance[straight] = theta[same_part]
        g[straight] = at_crossing.g[same_part]

        # Elsewhere, as at the junction of two parts, both nodes are projected onto the boundary.
        oblique = np.flatnonzero(cosine == 0)
        faces, behind = faces[oblique], behind[oblique]
        least = np.where(cells.inside[faces.cell], 0, _LEAST_COSINE)
        cosine[oblique] = np.maximum(faces.sign * normal[faces.axis, oblique], least)
        distance[oblique], g[oblique] = self._project(faces.cell, behind)
        _, neighbours_g = self._project(faces.neighbour, behind)
        tangential[oblique] = neighbours_g - g[oblique]
        return result

    def _project(self, cell: Ints, facet: Ints) -> tuple[Floats, Floats]:
        """Project each cell's node onto the boundary along a facet's normal: the distance and g."""
        facets, h = self._cells.facets[facet], self._domain.grid.h
        node = self._cells.points(cell)
        to_facets_node = (self._cells.points(facets.cell) - node) / h
        distance = facets.distance + (to_facets_node * facets.normal).sum(axis=0)
        distance += distance_to_boundary(self._domain, facets, node + h * distance * facets.normal)
        foot = within_walls(self._domain.phi, node + h * distance * facets.normal)
        return distance, self._conditions[facet].moved(foot, facets.normal).g

    def _best_facet(self, candidates: Bools, score: Floats) -> Ints:
        """For each cell, the one of its facets among `candidates` with the top score, or −1."""
        ascending = np.flatnonzero(candidates)[np.argsort(score[candidates])]
        best = np.full(len(self._cells.nodes), -1)
        best[self._cells.facets.cell[ascending]] = ascending  # the last assignment stays
        return best
