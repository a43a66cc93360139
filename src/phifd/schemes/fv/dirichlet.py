"""How the cubes reach the facets on which u is given: those of Dirichlet and floating parts."""

from dataclasses import dataclass

import numpy as np

from phifd._util.arrays import Bools, Floats, Ints
from phifd.geometry import Domain
from phifd.geometry.cut_cells.cells import CutCells, Faces, Table, to_boundary
from phifd.geometry.level_set import within_walls
from phifd.problem import Problem
from phifd.problem.boundary_conditions import BoundaryValues
from phifd.schemes.fd import Lines
from phifd.schemes.fd.coefficients import EdgeCoefficients

# The least distance from a node to a Dirichlet part and to a floating one, as a share of h. A huge
# weight between two unknowns is worse than one on the diagonal, since no scaling removes it.
_NEAREST, _NEAREST_FLOATING = 1e-6, 1e-3
_LEAST_COSINE = 1e-3  # keeps an outside unknown tied to the boundary that it leads to
_LONGEST = 1.5  # cells from a node to the far side of its neighbour's cube


@dataclass(frozen=True, eq=False)
class Ways(Table):
    """Out of a cube, through a given facet of its own or through a face towards a held cube.

    Attributes
    ----------
    distance, g : from the cube's node to the boundary, and u there, up to a floating constant
    cosine : between the direction of that distance and the way's normal
    along : h times the derivative of g along what remains of that normal
    """

    cube: Ints
    facet: Ints
    area: Floats
    a: Floats
    cosine: Floats
    distance: Floats
    g: Floats
    along: Floats


class Given:
    """The facets with a given u. A cube whose node lies beyond one of them is *held* by it.

    Attributes
    ----------
    mask : which facets they are
    holder, value : for each cube, the facet that holds it or −1, and g there or 0
    """

    def __init__(
        self, problem: Problem, domain: Domain, cubes: CutCells, conditions: BoundaryValues
    ) -> None:
        self._problem, self._domain, self._cubes = problem, domain, cubes
        self._conditions, self._inside = conditions, domain.inside.ravel()[cubes.nodes]
        self.mask = conditions.dirichlet | conditions.floating
        beyond = self.mask & ~self._inside[cubes.facets.cube] & (cubes.facets.distance < _NEAREST)
        self.holder = self._best(beyond, cubes.facets.area)
        self.value, held = np.zeros(len(cubes.nodes)), np.flatnonzero(self.holder >= 0)
        self.value[held] = self._foot(held, self.holder[held])[1]

    def ways(self, faces: Faces, material: EdgeCoefficients) -> Ways:
        """All ways out of the cubes that are not held, given the open `faces`."""
        facets, held, h = self._cubes.facets, self.holder >= 0, self._domain.grid.h
        own = np.flatnonzero(self.mask & ~held[facets.cube])
        faces = faces[held[faces.near] != held[faces.far]]
        faces = faces.turned(held[faces.near])
        facing, axes = np.empty_like(faces.near), np.eye(self._domain.grid.dim)
        for axis, sign in set(zip(faces.axis.tolist(), faces.sign.tolist(), strict=True)):
            these = (faces.axis == axis) & (faces.sign == sign)
            facing[these] = self._best(self.mask, sign * facets.normal[axis])[faces.far[these]]

        cube, facet = np.hstack([facets.cube[own], faces.near]), np.hstack([own, facing])
        direct = [np.ones(len(own)), *self._foot(facets.cube[own], own), np.zeros(len(own))]
        cosine, distance, g, along = np.hstack([direct, self._through(faces, facing)])
        nearest = np.where(self._conditions.floating[facet], _NEAREST_FLOATING, _NEAREST)
        distance = np.maximum(distance, nearest)

        node = self._points(cube)
        normal = np.hstack([facets.normal[:, own], faces.sign * axes[:, faces.axis]])
        a = material.along(node, node + h * normal / np.maximum(cosine / distance, 1 / _LONGEST))
        area = np.hstack([facets.area[own], faces.aperture])
        return Ways(cube, facet, area, a, cosine, distance, g, along)

    def _through(self, faces: Faces, facing: Ints) -> Floats:
        """The cosine, distance, g and `along` of faces that lead to the facets `facing`.

        An edge that crosses that facet's part ends there. Any other way, as at the junction with
        another part, is split into one along the facet's normal and one in its plane.
        """
        found, normal = np.zeros((4, len(facing))), self._cubes.facets.normal[:, facing]
        cut = np.flatnonzero(self._inside[faces.near])
        edges = Lines(self._domain, self._cubes.nodes[faces.near], faces.axis, faces.sign)[cut]
        theta = edges.crossing()
        there = self._problem.conditions(np.array(edges.point(theta)), normal[:, cut])
        crosses = there.part == self._conditions.part[facing[cut]]
        found[:3, cut[crosses]] = np.array([np.ones(len(cut)), theta, there.g])[:, crosses]

        rest = np.flatnonzero(found[0] == 0)
        faces, facing = faces[rest], facing[rest]
        cosine = faces.sign * normal[faces.axis, rest]
        cosine = np.maximum(cosine, np.where(self._inside[faces.near], 0, _LEAST_COSINE))
        (distance, g), (_, far_g) = (self._foot(end, facing) for end in (faces.near, faces.far))
        found[:, rest] = cosine, distance, g, far_g - g
        return found

    def _foot(self, cube: Ints, facet: Ints) -> tuple[Floats, Floats]:
        """From each cube's node to the boundary along a facet's normal: the distance, and g."""
        facets, h, node = self._cubes.facets[facet], self._domain.grid.h, self._points(cube)
        offset = (self._points(facets.cube) - node) / h
        distance = facets.distance + (offset * facets.normal).sum(axis=0)
        distance += to_boundary(self._domain, facets, node + h * distance * facets.normal)
        foot = within_walls(self._domain.phi, node + h * distance * facets.normal)
        return distance, self._conditions[facet].moved(foot, facets.normal).g

    def _best(self, chosen: Bools, merit: Floats) -> Ints:
        """For each cube, the one of its `chosen` facets that has the most merit, or −1."""
        order = np.flatnonzero(chosen)[np.argsort(merit[chosen])]
        best = np.full(len(self._cubes.nodes), -1)
        best[self._cubes.facets.cube[order]] = order
        return best

    def _points(self, cubes: Ints) -> Floats:
        return np.array(self._domain.grid.points(self._cubes.nodes[cubes]))
