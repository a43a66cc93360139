"""The balances of cells with several materials. The package's docstring has the terms."""

import copy
from dataclasses import replace
from typing import Self

import numpy as np
from scipy import sparse

from phifd._util.arrays import Bools, Floats, Ints
from phifd.errors import InputError
from phifd.geometry import Domain
from phifd.geometry.cut_cells import CutCells, on_walls
from phifd.geometry.level_set import within_walls
from phifd.geometry.partition import partition_of
from phifd.problem import Problem
from phifd.problem.layout import WithoutBranches, by_index
from phifd.problem.materials.material_map import MaterialMap
from phifd.schemes.fv.assembler import Ghosts, RowValues
from phifd.schemes.fv.faces import Faces
from phifd.schemes.fv.interfaces.division import Division
from phifd.schemes.fv.interfaces.split_cells import SplitCells, with_whole_cells
from phifd.schemes.fv.interfaces.totals import Contacts, InterfaceEvaluator, SoftVolumes
from phifd.schemes.fv.scheme import Scheme
from phifd.schemes.fv.system import FluxSystem

_HALO = 4  # under MPI, the planes beyond a rank's own that its fits reach


class InterfaceScheme(Scheme):
    """A `Scheme` for a problem with materials, in which each side of a cell has its own fluxes.

    `faces`, `robin_facets` and `dirichlet_fluxes` have an entry for each material on a face or
    facet. A method adds their fluxes as for any `Scheme`, and also calls `set_soft_values`.

    Attributes
    ----------
    soft_sides : those of the cells that an interface splits
    """

    def __init__(self, problem: Problem, domain: Domain) -> None:
        self._materials = materials = MaterialMap(problem, domain)
        self._near = materials.near_interfaces()
        super().__init__(problem, domain)
        cells, eliminated = self._cells, self._elimination.eliminated
        is_near = self._near.ravel()[cells.nodes] & (cells.volume > 0)
        # If those cells meet only flat walls, no point need be projected onto a curved boundary.
        materials.curved &= bool(is_near[cells.facets.cell[~on_walls(domain, cells.facets)]].any())
        first_ghost = self._assembler.first_ghost
        self._split = SplitCells(materials, cells, is_near, self._row, eliminated, first_ghost)
        self.soft_sides, sinks = self._split.soft_sides, self._split.sinks
        # A jump of the flux across an interface acts as a sink in the cell that holds it.
        self._assembler.add_source(self._row[sinks.cell], -sinks.strength)

        self._division = division = Division(cells, self._conditions, materials, self._split)
        self.faces = division.faces(self.faces)
        self.robin_facets = division.robin_facets(self.robin_facets)
        self.dirichlet_fluxes = division.dirichlet_fluxes(self.dirichlet_fluxes)
        self._starts, self._contacts = division.starts(), Contacts()
        self._sum_into_operator()

    @classmethod
    def reusing(cls, problem: Problem, domain: Domain) -> Self:
        """A copy of the scheme, which is built once and reused when only f changes.

        Locating the interfaces is most of the work, and only the assembler changes after that.
        """
        scheme = copy.copy(problem.remembered((cls, domain), lambda: cls(problem, domain)))
        scheme.problem, scheme._assembler = problem, copy.deepcopy(scheme._assembler)
        return scheme

    def set_soft_values(self, weights: Floats, known: Floats) -> None:
        """Let each soft side's value be uᵢ + Σ weightsⱼ(uⱼ − uᵢ) + known, with uᵢ the stiff one's.

        Parameters
        ----------
        weights : an array like `soft_sides.neighbours`, which gives the j
        known : an entry for each soft side
        """
        used = weights != 0
        indices = np.nonzero(used)[1], self.soft_sides.neighbours[used]
        soft = sparse.csr_array((weights[used], indices), (len(known), self._numbering.size))
        # The matrix `starts` copies each soft side's value to its own ghost, and to the ghosts of
        # the series fluxes that start in it. Those then add the jumps on their way.
        starts, jumps = self._starts, np.pad(self._division.series().jump, (len(known), 0))
        base = self._row[self._division.ghost_cells]
        self._assembler.ghosts = Ghosts(base, base.copy(), starts @ soft, starts @ known + jumps)

    def add_contact_flux(self, chosen: Bools, weight: Floats, known: Floats) -> None:
        """Let the flux from the stiff to each `chosen` soft side be weight × (uᵢ + known − u).

        Their balances then go to their nearest soft neighbour, and not to their own cell. Call this
        after `set_soft_values`. `weight` and `known` have an entry for each that is chosen.
        """
        if "contact" in self.problem.needs and partition_of(self.domain).ranks.size > 1:
            raise InputError(
                "a contact resistance cannot be spread over ranks; run without mpiexec"
            )
        soft = np.flatnonzero(chosen)
        self._contacts = Contacts(soft, weight, known)
        i, j = self._row[self._split.cell[soft]], self._assembler.first_ghost + soft
        self._assembler.add_flux(i, j, weight, known=known, drop_per_flux=0.0)
        ghosts, k = self._starts[:, soft].nonzero()
        self._assembler.ghosts.owner[ghosts] = self._nearest_soft(soft)[k]

    def add_face_flux(self, faces: Faces, weight: Floats) -> None:
        # The operator joins the unknowns of a face's two cells. Where the true flux joins a ghost
        # instead, the second call cancels the operator's term.
        in_operator = faces.aperture * faces.a * self._joins_inside(faces)
        has_ghost = np.maximum(faces.row, faces.neighbour_row) >= self._assembler.first_ghost
        add, row = self._assembler.add_flux, self._row
        add(faces.row, faces.neighbour_row, np.where(has_ghost, weight, weight - in_operator))
        add(row[faces.cell], row[faces.neighbour], np.where(has_ghost, -in_operator, 0))

    def system(self) -> FluxSystem:
        kept, moved = self._soft_volumes() if self.problem.reaction else (None, None)
        interfaces = InterfaceEvaluator(
            self._materials, self._split, self._division, self._contacts, kept
        )
        self._evaluator = replace(self._evaluator, interfaces=interfaces)
        node_row = self._split.node_row
        soft = self._cells.inside & (node_row >= self._assembler.first_ghost)
        system = super().system()
        system.soft_nodes = self._row[soft], node_row[soft]
        system.moved_volumes = moved
        return system

    def _nearest_soft(self, soft: Ints) -> Ints:
        """For each of these soft sides, the neighbour with the most weight in its ∂ₙu.

        Among the cells that its material fills, that is usually the nearest along n.
        """
        sides = self.soft_sides
        return sides.neighbours[sides.slope[:, soft].argmax(axis=0), soft]

    def _soft_volumes(self) -> tuple[SoftVolumes, RowValues]:
        """The soft sides that react at their own cell's unknown, and how the others are moved.

        A reaction is evaluated only at unknowns, since a ghost's extrapolated value may lie where
        it has none. If u jumps within a cell, the soft side's volume therefore moves to its nearest
        soft neighbour. Across a resistance of less than a cell, the cell's own unknown is nearer.
        """
        sides, split = self.soft_sides, self._split
        cell, material, volume = split.contents(split.cell)
        soft = split.row_of(cell, material) - split.first_ghost
        volumes = SoftVolumes(soft, self._row[cell], volume)[soft >= 0]
        jumps = (sides.resistance * sides.a > self.domain.grid.h) | (sides.jump != 0)
        kept, moved = volumes[~jumps[volumes.soft]], volumes[jumps[volumes.soft]]
        rows = np.append(moved.row, self._nearest_soft(moved.soft))
        return kept, (rows, np.append(-moved.volume, moved.volume))

    def _known_energy(self, faces: Faces) -> float:
        """Near an interface, only faces within one material count, each with its a."""
        near = np.flatnonzero(self._near.flat[self._cells.nodes[faces.cell]])
        start, end = self._cells.points(faces.cell[near]), self._cells.points(faces.neighbour[near])
        material, a = self._materials.at(start), faces.a.copy()
        a[near] = self._materials.coefficient(material, (start + end) / 2)
        a[near[material != self._materials.at(end)]] = 0
        return super()._known_energy(replace(faces, a=a))

    def _cut_cells(self) -> CutCells:
        nodes = np.flatnonzero(self._near & self.domain.inside)
        nodes = nodes[partition_of(self.domain).owns(nodes, _HALO)]
        return with_whole_cells(super()._cut_cells(), nodes)

    def _is_irregular(self) -> Bools:
        return super()._is_irregular() | self._split.is_near

    def _add_volume_terms(self, cell: Ints) -> None:
        """Near an interface, each material in a cell has its own volume, c and f.

        If only the node's material has an f, its cu − f stands for the whole cell. The two terms
        must be taken alike, or in a time step, where both are large, heat would be lost or gained.
        """
        is_near, materials = self._split.is_near[cell], self.problem.materials
        super()._add_volume_terms(cell[~is_near])
        cell, material, volume = self._split.contents(cell[is_near])
        if isinstance(self.problem.f.function, WithoutBranches):
            material = self._split.node_material[cell]
        points = within_walls(self.domain.phi, self._cells.points(cell))
        c = by_index([each.c for each in materials], material, points)
        f = by_index([each.f for each in materials], material, points)
        self._add_volumes(cell, self._split.row_of(cell, material), volume, c, f)

    def _sum_into_operator(self) -> None:
        """Give the operator's edges the sum of aperture × a over the materials on their face.

        Between stiff sides `extra` then adds nothing, so no large weights cancel in it.
        """
        domain, operator = self.domain, self._operator
        faces = self.faces[self._joins_inside(self.faces)]
        a = np.array(np.broadcast_to(operator.a, (domain.grid.dim, len(domain.nodes))))
        for axis, upper_edges in enumerate(a):
            upper_edges[~domain.edges(axis)[0]] = 0
        edges = faces.axis, self._row[faces.cell]
        a[edges] = 0
        np.add.at(a, edges, faces.aperture * faces.a)
        cut_a = operator.cut_a
        if cut_a is None:
            cut_a = np.full(len(domain.cuts[0]), operator.a)
        self._operator = replace(operator, a=a, cut_a=cut_a)
