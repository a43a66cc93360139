"""Several materials on one active mesh, each with a P1 field of its own.

A material's field lives on the cells of which it fills some part, so a cell that an interface cuts
has two fields (Hansbo and Hansbo, Comput. Methods Appl. Mech. Engrg. 191, 2002). A cell is divided
among the materials at its vertices. Each in turn takes what is left of it where the linear
interpolant of its level set is negative, and the last takes the remainder.
"""

from collections.abc import Sequence
from functools import cached_property

import dolfinx
import numpy as np
import ufl
from scipy import sparse

from phifd._util.arrays import Bools, Floats, Ints
from phifd.geometry import Field
from phifd.geometry.roots import normal
from phifd.geometry.simplex.simplices import Simplices
from phifd.problem import Problem
from phifd.problem.materials import Jumps
from phifd.schemes.fe.rule import Rule, Subsimplices
from phifd.schemes.fe.unfitted import ON_BOUNDARY, ActiveMesh
from phifd.schemes.unknowns import Unknowns

_PROBE = 1e-6  # the distance from the boundary, in units of h, at which its two sides are probed
_TINY = 1e-150  # the least magnitude of a level set at a vertex of its own material


class MaterialFields:
    """The fields of all materials, whose degrees of freedom follow one another.

    For `Equations` and for cut rules, it takes the place of the mesh.

    Attributes
    ----------
    sides : the field of each material
    points, unknowns : as for `Mesh`, with a vertex once for each field that it has
    dofs : the degree of freedom of each material at each vertex, or −1
    """

    def __init__(self, problem: Problem, mesh: ActiveMesh) -> None:
        self.problem, self.mesh = problem, mesh
        self._labels = _labels(problem, mesh)
        count, corners = len(problem.materials), self._labels[mesh.cells]
        cut = mesh.is_cut | (corners != corners[:, :1]).any(axis=1)
        whole = Subsimplices.whole(np.flatnonzero(cut), mesh.dim)
        phi = mesh.vertex_phi[mesh.cells[whole.cell]]
        self._volumes, self._borders = self._divided(whole.inside(phi))
        self._surfaces, _ = self._divided(whole.zero_set(phi))

        # A material's field is on its whole cells, and on the cut ones of which it has some.
        self._active = ~cut & (corners[:, 0] == np.arange(count)[:, None])
        for active, clipped in zip(self._active, self._volumes, strict=True):
            active[clipped.cell] = True
        has_field = np.array([_vertices_of(mesh, active) for active in self._active])
        material, vertex = np.nonzero(has_field)
        self.dofs = np.where(has_field, has_field.cumsum().reshape(has_field.shape) - 1, -1)
        self.points, vertices = mesh.points[vertex], mesh.unknowns[vertex]
        self.unknowns = Unknowns(vertices.ranks, vertices.keys * count + material, vertices.owned)
        self.sides = [Side(self, k, active, cut) for k, active in enumerate(self._active)]

    def cut_rules(self) -> tuple[Rule, Rule]:
        """Quadrature in the cut cells: on the domain's part of them, and on its boundary."""
        surface, material = self._joined(self._surfaces)
        phi = self.mesh.vertex_phi[self.mesh.cells[surface.cell]]
        inside = MaterialRule(self, *self._joined(self._volumes))
        return inside, MaterialRule(self, surface, material, phi)

    def interfaces(self) -> tuple[Rule, Rule, Jumps]:
        """Quadrature on the interfaces, with the fields of either side, and the conditions there.

        The normals point from the first side to the second.
        """
        parts, seconds, levels = [], [], []
        for k, border in enumerate(self._borders[:-1]):
            clipped, later = self._joined(self._divided(border, start=k + 1)[0])
            parts.append(clipped)
            seconds.append(k + 1 + later)
            levels.append(self._level_set(k, clipped.cell))
        clipped, first = self._joined(parts)
        one, other = (
            MaterialRule(self, clipped, side, np.concatenate(levels))
            for side in (first, np.concatenate(seconds))
        )
        h = self.mesh.domain.grid.h
        return one, other, self.problem.jumps(one.material, other.material, one.points, h)

    def at_nodes(self, values: Floats) -> Floats:
        """At each of `domain.nodes`, the field of its own material."""
        own = self.dofs[self._labels, np.arange(len(self._labels))]
        return self.mesh.at_nodes(self.selection(own) @ values)

    def evaluate(self, values: Floats, *point: Floats) -> tuple[Floats, Floats]:
        """At each point, the field of its own material, and the gradient of that."""
        self.mesh.require_one_rank()
        points = np.array(point)
        material = self.problem.material_at(points)
        missed = ~self._active.any(axis=1)[material]  # the grid sees nothing of that material
        if missed.any():
            cell, _ = self.mesh.simplices.locate(points[:, missed].T)
            material[missed] = self._active[:, cell].argmax(axis=0)
        u, gradient = np.empty(len(material)), np.empty(points.shape)
        for k in np.unique(material):
            own, simplices = material == k, self.sides[k].simplices
            table = self.dofs[k, simplices.cells]
            u[own], gradient[:, own] = simplices.at(*points[:, own])(values, table)
        return u, gradient

    def selection(self, dofs: Ints) -> sparse.csr_array:
        """The matrix that gives vertex i the value of the unknown `dofs[i]`, or 0 if that is −1."""
        vertex = np.flatnonzero(dofs >= 0)
        entries = np.ones(len(vertex)), (vertex, dofs[vertex])
        return sparse.csr_array(entries, shape=(len(dofs), len(self.points)))

    def _divided(
        self, left: Subsimplices, start: int = 0
    ) -> tuple[list[Subsimplices], list[Subsimplices]]:
        """Divide `left` among the materials from `start` on: their parts, and their interfaces."""
        parts, borders = [], []
        for k in range(start, len(self.problem.materials)):
            level = self._level_set(k, left.cell)
            parts.append(left.inside(level))
            borders.append(left.zero_set(level))
            left = left.outside(level)
        return parts, borders

    def _level_set(self, k: int, cell: Ints) -> Floats:
        """At the vertices of these cells, a level set of material k among the later ones."""
        vertices = self.mesh.cells[cell]
        labels = self._labels[vertices]
        present, is_last = (labels == k).any(axis=1), labels.max(axis=1) == k
        level = np.where(is_last[:, None], -1.0, np.ones(labels.shape))
        level_set, shared = self.problem.materials[k].level_set, present & ~is_last
        if level_set and shared.any():
            level[shared] = level_set(*self.mesh.points[vertices[shared]].T).T
        level = np.where(labels == k, np.minimum(level, -_TINY), level)
        return np.where((labels > k) & ~is_last[:, None], np.maximum(level, 0), level)

    def _joined(self, parts: Sequence[Subsimplices]) -> tuple[Subsimplices, Ints]:
        """The simplices in this rank's own cells, and the index of the part that each is from."""
        cell, corners = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
        index = np.arange(len(parts)).repeat([len(part.cell) for part in parts])
        own = self.mesh.owns(cell)
        return Subsimplices(cell[own], corners[own]), index[own]


class Side:
    """One material's field, with what `ActiveMesh` offers for forms over whole cells and facets."""

    def __init__(self, fields: MaterialFields, material: int, active: Bools, cut: Bools) -> None:
        self._fields, self._mesh, self._material = fields, fields.mesh, material
        self._active, self._selection = active, fields.selection(fields.dofs[material])
        self.dx_uncut, self.dS_cut = self._mesh.measures(active, cut)

    def interpolate(self, field: Field, degree: int = 1) -> dolfinx.fem.Function:
        """The interpolant of the material's own branch of `field`, on the cells that it has."""
        space = self._mesh.space(degree)
        points = space.tabulate_dof_coordinates()[:, : self._mesh.dim]
        own, values = np.unique(space.dofmap.list[self._active]), np.zeros(len(points))
        values[own] = self._fields.problem.branches(field)[self._material](*points[own].T)
        return self._mesh.function(values, degree)

    def matrix(self, a: ufl.Form) -> sparse.csr_array:
        """The matrix of a bilinear form, among the degrees of freedom of all fields."""
        return (self._selection.T @ self._mesh.matrix(a) @ self._selection).tocsr()

    def vector(self, load: ufl.Form) -> Floats:
        """The vector of a linear form, for the degrees of freedom of all fields."""
        return self._mesh.vector(load) @ self._selection

    @cached_property
    def simplices(self) -> Simplices:
        """The cells on which the field lives."""
        return Simplices(self._mesh.points, self._mesh.cells[self._active])


class MaterialRule(Rule):
    """A quadrature rule whose functions, on each simplex, are those of one material's field."""

    def __init__(
        self,
        fields: MaterialFields,
        clipped: Subsimplices,
        material: Ints,
        phi: Floats | None = None,
    ) -> None:
        dofs = fields.dofs[material[:, None], fields.mesh.cells[clipped.cell]]
        super().__init__(fields.mesh, *clipped, phi, (dofs, len(fields.points)))
        self._problem, self.material = fields.problem, material[self.simplex]

    def sample(self, field: Field) -> Floats:
        values = np.empty(len(self.material))
        for k, branch in enumerate(self._problem.branches(field)):
            own = self.material == k
            values[own] = branch(*self.points[:, own])
        return values


def _labels(problem: Problem, mesh: ActiveMesh) -> Ints:
    """The material of each vertex.

    Where a material ends just on the boundary, it is continued to the vertices beyond. Otherwise a
    sliver of the next one could come between it and the boundary's condition.
    """
    labels, domain = problem.material_at(mesh.points.T), mesh.domain
    beyond = np.flatnonzero(mesh.vertex_phi >= -ON_BOUNDARY)
    feet = mesh.onto_boundary(mesh.points[beyond].T)
    step = _PROBE * domain.grid.h * normal(domain.phi, feet, domain.grid.h)
    inner, outer = problem.material_at(feet - step), problem.material_at(feet + step)
    labels[beyond] = np.where(inner == outer, labels[beyond], inner)
    return labels


def _vertices_of(mesh: ActiveMesh, cells: Bools) -> Bools:
    """Whether each vertex belongs to one of these cells, on this rank or on another."""
    counts = mesh.function(np.zeros(len(mesh.points))).x
    counts.array[mesh.cells[cells]] = 1
    counts.scatter_reverse(dolfinx.la.InsertMode.add)
    counts.scatter_forward()
    return counts.array > 0
