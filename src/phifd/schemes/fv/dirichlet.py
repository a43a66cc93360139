"""The geometry of the fluxes towards facets on which u is given.

Here "Dirichlet" means essential, so it includes floating parts, where u is given up to a constant.

At a junction with a natural condition, a node may lie on or beyond the plane of a Dirichlet facet
without lying on the facet. There the natural condition gives ∂ₙu, to first order if u is smooth,
and with that the value at the node. So the fluxes stay exact for a linear u.
"""

from dataclasses import dataclass

import numpy as np

from phifd._aliases import keep_old_names
from phifd._util.arrays import Bools, Floats, Ints, StructOfArrays
from phifd.geometry import Domain
from phifd.geometry.cut_cells import CutCells, distance_to_boundary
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
_ALONGSIDE = 0.9  # the cosine between two facets that meet at a junction, and not at a corner
_LONGEST_PATH = 1.5  # a is averaged at most as far as the far face of the neighbouring cell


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
    row : the row of uᵢ
    facet : the facet at which it ends, as an index into `CutCells.facets`
    area : of the facet or the open face that it crosses, in units of hᵈ⁻¹
    a : the coefficient, averaged from the node to the boundary
    cosine : of the angle between e and the line from the node to the boundary point
    distance : the length of that line, in units of h
    g : u at the boundary point, less the unknown constant on a floating part
    tangential : the change of g over a step of h along e, projected onto the boundary; at a
        junction, the term that comes from the natural condition
    direction, end : e, and the point along it up to which a is averaged, as arrays (dim, count)
    """

    cell: Ints
    row: Ints
    facet: Ints
    area: Floats
    a: Floats
    cosine: Floats
    distance: Floats
    g: Floats
    tangential: Floats
    direction: Floats
    end: Floats


class Elimination:
    """The cells that Dirichlet facets eliminate, and the fluxes towards those facets.

    A cell whose node lies on or beyond one of its Dirichlet facets has no positive distance to put
    in a flux. It is merged with the boundary: it takes the value g, and its sources and fluxes
    count towards that facet's part. A facet eliminates no cell that also has a nearly parallel
    Neumann or Robin facet, as at a junction.

    Attributes
    ----------
    essential : for each of `cells.facets`, whether u is given on it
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
        self.essential = conditions.essential

        facets = cells.facets
        node_is_beyond = ~cells.inside[facets.cell] & (facets.distance < _LEAST_DISTANCE)
        beyond = self.essential & node_is_beyond
        beyond[beyond] = self._alongside(facets.cell[beyond], np.flatnonzero(beyond))[0] == 0
        self.eliminated_by = self._best_facet(beyond, facets.area)
        self.eliminated = self.eliminated_by >= 0
        chosen = np.flatnonzero(self.eliminated)
        self.value = np.zeros(len(cells.nodes))
        _, self.value[chosen] = self._project(chosen, self.eliminated_by[chosen])

    def fluxes(self, faces: Faces, row: Ints, coefficients: EdgeCoefficients) -> DirichletFluxes:
        """The fluxes out of all cells that are not eliminated, given the `row` of each cell.

        `faces` are those between an eliminated cell and one that is not.
        """
        facets, grid = self._cells.facets, self._domain.grid

        # Some cross the cell's own facets, along their normals.
        own = np.flatnonzero(self.essential & ~self.eliminated[facets.cell])
        own_distance, own_g = self._project(facets.cell[own], own)
        # At a junction the node may lie in the facet's plane, beside the facet. The flux then runs
        # along the boundary to the facet's centre. If a fraction s of the cell's boundary is
        # natural, that centre is about s/2 from the node.
        natural_area, slope = self._natural_slope(facets.cell[own], own, own_g, coefficients)
        sideways = natural_area / (natural_area + facets.area[own]) / 2
        length = np.maximum(own_distance, sideways).clip(self._least_distance(own))
        own_tangential = slope * (length - own_distance) / length
        across_facets = [np.ones(len(own)), length, own_g, own_tangential]

        # The others cross a face, and end at a facet of the eliminated cell behind it.
        faces = faces.flipped(self.eliminated[faces.cell])
        behind = self._facets_behind(faces)
        across_faces = self._across_faces(faces, behind, coefficients)

        cell = np.hstack([facets.cell[own], faces.cell])
        facet = np.hstack([own, behind])
        area = np.hstack([facets.area[own], faces.aperture])
        e = np.hstack([facets.normal[:, own], faces.sign * np.eye(grid.dim)[:, faces.axis]])
        cosine, distance, g, tangential = np.hstack([across_facets, across_faces])
        distance = distance.clip(self._least_distance(facet))

        # Along e, the boundary lies at distance/cosine.
        node = self._cells.points(cell)
        end = node + grid.h * e / np.maximum(cosine / distance, 1 / _LONGEST_PATH)
        a = coefficients.on_segments(node, end)
        return DirichletFluxes(
            cell, row[cell], facet, area, a, cosine, distance, g, tangential, e, end
        )

    def _least_distance(self, facet: Ints) -> Floats:
        return np.where(self._conditions.floating[facet], _LEAST_DISTANCE_FLOATING, _LEAST_DISTANCE)

    def _facets_behind(self, faces: Faces) -> Ints:
        """For each face, the neighbour's Dirichlet facet whose normal is nearest to the face's."""
        behind = np.empty_like(faces.cell)
        for axis, sign in set(zip(faces.axis.tolist(), faces.sign.tolist(), strict=True)):
            these = (faces.axis == axis) & (faces.sign == sign)
            best = self._best_facet(self.essential, sign * self._cells.facets.normal[axis])
            behind[these] = best[faces.neighbour[these]]
        return behind

    def _across_faces(self, faces: Faces, behind: Ints, coefficients: EdgeCoefficients) -> Floats:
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
        neighbours_distance, neighbours_g = self._project(faces.neighbour, behind)
        tangential[oblique] = neighbours_g - g[oblique]

        # From a cell with a natural condition, the flux ends at the neighbour's node.
        natural_area, slope = self._natural_slope(faces.cell, behind, neighbours_g, coefficients)
        ones = np.ones(len(behind))
        to_node = np.array([ones, ones, neighbours_g, -neighbours_distance * slope])
        result[:, oblique[natural_area > 0]] = to_node[:, natural_area > 0]
        return result

    def _alongside(self, cell: Ints, facet: Ints) -> Floats:
        """The area, ∫β and ∫g of each cell's natural facets that face the way of `facet`."""
        facets, data = self._cells.facets, self._conditions
        natural = np.flatnonzero(~self.essential)
        first, last = (np.searchsorted(facets.cell[natural], cell, s) for s in ("left", "right"))
        totals = np.zeros((3, len(cell)))
        for k in range((last - first).max(initial=0)):
            chosen = np.flatnonzero(first + k < last)
            other = natural[first[chosen] + k]
            cosine = (facets.normal[:, other] * facets.normal[:, facet[chosen]]).sum(axis=0)
            area = np.where(cosine > _ALONGSIDE, facets.area[other], 0)
            totals[:, chosen] += [area, area * data.beta[other], area * data.g[other]]
        return totals

    def _natural_slope(
        self, cell: Ints, facet: Ints, u: Floats, coefficients: EdgeCoefficients
    ) -> tuple[Floats, Floats]:
        """The area of the natural facets alongside `facet` in each cell, and h∂ₙu by their data.

        Where βh/a is large, u is far from smooth at a junction, and the slope is kept below the
        difference between u and the ambient g/β. It is 0 if β acts on a floating constant.
        """
        area, beta, g = self._alongside(cell, facet)
        given = np.flatnonzero((area > 0) & ~(self._conditions.floating[facet] & (beta > 0)))
        node, slope = self._cells.points(cell[given]), np.zeros(len(cell))
        conductance = area[given] * coefficients.on_segments(node, node) / self._domain.grid.h
        slope[given] = (g - beta * u)[given] / (conductance + beta[given])
        return area, slope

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
