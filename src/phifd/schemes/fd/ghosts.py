"""Ghost nodes, the outside ends of the cut edges, for schemes that give each its own equation.

A linear formula is a sparse matrix with a row for each ghost, and a column for each grid node.
"""

import numpy as np
from scipy import sparse

from phifd._util.arrays import Bools, Floats, Ints
from phifd.geometry import Domain
from phifd.geometry.field import describe, gradient
from phifd.geometry.grid import neighbour_offsets
from phifd.geometry.partition import partition_of
from phifd.geometry.roots import normal
from phifd.problem import Problem
from phifd.schemes.entries import summed
from phifd.schemes.fd.lines import cut_edges

# First derivatives times 2h, in the order of preference.
_STENCILS = ({-1: -1, 1: 1}, {0: -3, 1: 4, 2: -1}, {0: 3, -1: -4, -2: 1})


class Ghosts:
    """The ghost nodes of a domain, with their boundary conditions and difference formulas.

    Each ghost belongs to the boundary part that cuts an edge to it, and of several to the first.

    Parameters
    ----------
    problem, domain : as a method's `discretise` gets them

    Attributes
    ----------
    nodes, conditions : the ghosts of Neumann and Robin parts, ascending, and β and g for each
    dirichlet : for each Dirichlet part, the edges to its ghosts and its g
    anchors : the ghosts with a Dirichlet condition or β > 0, which leave no constant in u free
    """

    def __init__(self, problem: Problem, domain: Domain) -> None:
        self._domain = domain
        cut, conditions = cut_edges(domain), problem.on_cut_edges(domain)
        conditions.require_every_part(partition_of(domain).ranks)
        order = np.argsort(conditions.part, kind="stable")
        nodes, first = np.unique(cut.node(1)[order], return_index=True)
        conditions = conditions[order[first]]
        self.nodes: Ints = nodes[~conditions.dirichlet]
        self.conditions = conditions[~conditions.dirichlet]
        self.anchors: Ints = nodes[conditions.dirichlet | (conditions.beta > 0)]
        part = conditions.part[np.searchsorted(nodes, cut.node(1))]
        self.dirichlet = [
            (cut[part == number], given.g)
            for number, given in enumerate(problem.parts)
            if given.dirichlet
        ]
        self._shape = len(self.nodes), domain.grid.size  # of a formula
        self._unknown = domain.inside.copy()
        self._unknown.flat[nodes] = True

    def points(self, nodes: Ints) -> Floats:
        """The coordinates of `nodes`, (dim, count)."""
        return np.array(self._domain.grid.points(nodes))

    def nearest_inside(self, depth: Floats | float) -> Ints:
        """Of each ghost's 3ᵈ − 1 neighbours, the nearest with φ ≤ −`depth`, or else with φ < 0.

        A tie between the rounded distances goes to the neighbour that is lowest on the last axis.
        """
        domain, own = self._domain, self.points(self.nodes)
        steps = [self._step(self.nodes, k) for k in neighbour_offsets(domain.grid.dim)[:, ::-1]]
        around, on_grid = map(np.array, zip(*steps, strict=True))
        inside = on_grid & domain.inside.flat[around]
        deep, depths = inside.copy(), np.broadcast_to(depth, inside.shape)
        deep[inside] = domain.sample(domain.phi, around[inside]) <= -depths[inside]
        candidates = np.where(deep.any(axis=0), deep, inside)
        squared_distance = ((self.points(around) - own[:, None]) ** 2).sum(axis=0)
        best = np.where(candidates, squared_distance, np.inf).argmin(axis=0)
        return around[best, np.arange(len(best))]

    def value(self, nodes: Ints) -> sparse.csr_array:
        """The formula for u at `nodes`, of which there is one for each ghost."""
        return summed([(np.arange(len(nodes)), nodes, np.ones(len(nodes)))], self._shape)

    def derivative(self, nodes: Ints, along: Floats, otherwise: Ints) -> sparse.csr_array:
        """The formula for the directional derivative `along`·∇u at `nodes`, of second order.

        On each axis it is centred if the unknowns allow, and else one-sided. If neither fits, it is
        the centred one at the inside nodes `otherwise`. `along` has the shape (dim, ghosts).
        """
        grid, entries = self._domain.grid, []
        choices = [(nodes, stencil) for stencil in _STENCILS] + [(otherwise, _STENCILS[0])]
        for step, factor in zip(np.eye(grid.dim, dtype=int), along / (2 * grid.h), strict=True):
            pending = np.arange(len(nodes))
            for origins, stencil in choices:
                reached = [self._step(origins[pending], k * step) for k in stencil]
                fits = np.all([on_grid & self._unknown.flat[at] for at, on_grid in reached], axis=0)
                for (at, _), weight in zip(reached, stencil.values(), strict=True):
                    entries.append((pending[fits], at[fits], weight * factor[pending[fits]]))
                pending = pending[~fits]
        return summed(entries, self._shape)

    def slope(self, nodes: Ints, step: float = 1.0) -> Floats:
        """∇φ by central differences over `step` cells."""
        return gradient(self._domain.phi, self.points(nodes), step * self._domain.grid.h)

    def concavity(self, most: float) -> str | None:
        """The place of a ghost at which the boundary's curvature −∇·n exceeds `most`/h, if any."""
        domain, h = self._domain, self._domain.grid.h
        points, total = self.points(self.nodes), np.zeros(len(self.nodes))
        for axis, step in enumerate(h * np.eye(domain.grid.dim)[:, :, None]):
            ahead, back = (normal(domain.phi, points + side * step, h)[axis] for side in (1, -1))
            total += (ahead - back) / 2
        beyond = (-total > most) & partition_of(domain).owns(self.nodes)
        return describe(points[:, beyond.argmax()]) if beyond.any() else None

    def _step(self, nodes: Ints, offset: Ints) -> tuple[Ints, Bools]:
        """The nodes at `offset` from `nodes`, or 0 off the grid; and whether they are on it."""
        grid = self._domain.grid
        index = np.array(grid.indices(nodes)) + offset[:, None]
        on_grid = ((index >= 0) & (index < np.array(grid.shape)[:, None])).all(axis=0)
        return np.where(on_grid, nodes + offset @ grid.strides, 0), on_grid
