"""Assembling the balances of cells that materials share. The package's docstring has the terms."""

import copy
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from phifd._util.arrays import Bools, Floats, Ints, joined
from phifd.errors import InputError
from phifd.geometry import Domain
from phifd.geometry.cut_cells import CutCells, on_walls
from phifd.geometry.level_set import within_walls
from phifd.geometry.partition import partition_of
from phifd.problem import Problem
from phifd.problem.layout import by_index
from phifd.problem.materials.material_map import MaterialMap
from phifd.schemes.fv.assembler import DependentRows
from phifd.schemes.fv.faces import Faces
from phifd.schemes.fv.interfaces.balance import Contacts, InterfaceBalance, Sinks
from phifd.schemes.fv.interfaces.division import Division
from phifd.schemes.fv.interfaces.pieces import Pieces, with_whole_cells
from phifd.schemes.fv.scheme import Scheme
from phifd.schemes.fv.system import Balance, FluxSystem

_HALO = 4  # under MPI, the planes beyond a rank's own that its fits reach


class InterfaceScheme(Scheme):
    """A `Scheme` for a problem with materials, whose fluxes are those of the cells' pieces.

    `faces`, `robin_facets` and `dirichlet_fluxes` have an entry for each material on a face or
    facet, and their `cell` and `neighbour` are numbers of pieces. A method adds their fluxes as for
    any `Scheme`, and also calls `set_soft_values`.

    Attributes
    ----------
    soft_sides : those of the cells that an interface splits
    """

    def __init__(self, problem: Problem, domain: Domain) -> None:
        self._materials = materials = MaterialMap(problem, domain)
        self._near = materials.near_interfaces()
        super().__init__(problem, domain)
        cells, row = self._cells, self._numbering.cell_row
        near = self._near.ravel()[cells.nodes] & (cells.volume > 0)
        # If those cells meet only walls, no point need ever be projected onto the boundary.
        materials.curved &= bool(near[cells.facets.cell[~on_walls(domain, cells.facets)]].any())
        has_unknown = (row >= 0) & ~self._dirichlet.eliminated
        self._pieces = pieces = Pieces(problem, domain, materials, cells, near, has_unknown)
        self.soft_sides = pieces.soft_sides

        self._division = division = Division(cells, self._conditions, materials, pieces)
        self.faces = division.faces(self.faces)
        robin, eliminated = self.robin_facets, self._dirichlet.eliminated[self.robin_facets.cell]
        self.robin_facets = joined([robin[eliminated], division.robin_facets(robin[~eliminated])])
        self.dirichlet_fluxes = division.dirichlet_fluxes(self.dirichlet_fluxes)
        self._cell_of, self._starts = division.cell_of, division.starts()
        more = len(self._cell_of) - len(cells.nodes)
        self._row = np.concatenate([row, self._assembler.first_dependent + np.arange(more)])
        self._known_u = np.pad(self._known_u, (0, more))
        self._sum_into_operator()
        self._contacts = Contacts(np.empty(0, np.intp), np.empty(0), np.empty(0))

    @classmethod
    def reusing(cls, problem: Problem, domain: Domain) -> Self:
        """A new scheme. Under `phifd.prepare` it is a copy of the one built for the first f.

        Locating the interfaces is most of the work, and only the assembler changes after that.
        """
        scheme = copy.copy(problem.remembered((cls, domain), lambda: cls(problem, domain)))
        scheme.problem, scheme._assembler = problem, copy.deepcopy(scheme._assembler)
        return scheme

    def set_soft_values(self, weights: Floats, offset: Floats) -> None:
        """Let each soft side's value be uᵢ + Σ weightsⱼ(uⱼ − uᵢ) + offset, with uᵢ the stiff one's.

        Parameters
        ----------
        weights : an array like `soft_sides.neighbours`, which gives the j
        offset : an entry for each soft side
        """
        count, used = len(self._cells.nodes), weights != 0
        indices = np.nonzero(used)[1], self.soft_sides.neighbours[used]
        own = sparse.csr_array((weights[used], indices), (len(offset), self._numbering.size))
        # A line that starts in a soft side inherits from it.
        starts, jumps = self._starts, np.pad(self._division.lines().jump, (len(offset), 0))
        base = self._row[self._cell_of[count:]]
        self._assembler.dependent = DependentRows(
            base, base.copy(), starts @ own, starts @ offset + jumps
        )

    def add_contact_flux(self, chosen: Bools, weight: Floats, offset: Floats) -> None:
        """Let the flux from the stiff to each `chosen` soft side be weight × (uᵢ + offset − u).

        Their balances then go to their nearest soft neighbour, and not to their own cell. Call this
        after `set_soft_values`. `weight` and `offset` have an entry for each that is chosen.
        """
        if "contact" in self.problem.needs and partition_of(self.domain).ranks.size > 1:
            raise InputError(
                "a contact resistance cannot be spread over ranks; run without mpiexec"
            )
        soft = np.flatnonzero(chosen)
        self._contacts = Contacts(soft, weight, offset)
        i, j = self._row[self._pieces.split[soft]], self._assembler.first_dependent + soft
        self._assembler.add_flux(i, j, weight, offset=-offset, drop_per_flux=0)
        rows, k = self._starts[:, soft].nonzero()
        self._assembler.dependent.owner[rows] = self._nearest_soft(soft)[k]

    def add_face_flux(self, faces: Faces, weight: Floats) -> None:
        super().add_face_flux(faces, weight)
        # The operator has the dependent pieces' faces too, but between their cells' unknowns.
        faces = faces[self._is_dependent(faces)]
        i, j = self._row[self._cell_of[faces.cell]], self._row[self._cell_of[faces.neighbour]]
        self._assembler.add_flux(i, j, -faces.aperture * faces.a * self._joins_inside(faces))

    def system(self) -> FluxSystem:
        self._assembler.add_source(self._row[self._sinks.cell], -self._sinks.strength)
        system = super().system()
        at_node = self._pieces.at_node
        soft = np.flatnonzero(self._cells.inside & (at_node >= len(at_node)))
        system.soft_nodes = self._row[soft], self._row[at_node[soft]]
        if self.problem.reaction:
            system.moved_volumes = self._reacting_volumes()
        return system

    def _nearest_soft(self, soft: Ints) -> Ints:
        """For each of these soft sides, the unknown of the nearest cell that its material fills."""
        sides = self.soft_sides
        return sides.neighbours[sides.slope[:, soft].argmax(axis=0), soft]

    def _reacting_volumes(self) -> tuple[Ints, Floats]:
        """Move a soft side's volume to its nearest soft neighbour, where u jumps.

        A reaction is taken at the unknowns, and that of its own cell lies beyond the jump.
        """
        sides, split = self.soft_sides, self._pieces.split
        jumps = (sides.resistance != 0) | (sides.jump != 0)
        piece, volume, _, _ = self._contents(split[jumps])
        soft = piece - len(self._cells.nodes)
        soft, volume = soft[soft >= 0], volume[soft >= 0]
        rows = self._row[split[soft]], self._nearest_soft(soft)
        return np.concatenate(rows), np.concatenate([-volume, volume])

    @cached_property
    def _sinks(self) -> Sinks:
        """The flux jump v takes hSv from each cell, in which the interface has the area S."""
        facets = self._pieces.shares.facets
        cell = self._pieces.band[facets.cell]
        facets, cell = facets[self._row[cell] >= 0], cell[self._row[cell] >= 0]
        jumps = self._materials.jumps(facets.first, facets.second, facets.centre)
        strength = self.domain.grid.h * facets.area * jumps.flux_jump
        return Sinks(cell, jumps.interface, facets.area, strength)

    def _balance(self) -> Balance:
        interfaces = InterfaceBalance(
            self.problem,
            self.domain.grid,
            self._pieces,
            self._division.lines(),
            self._starts,
            self._sinks,
            self._contacts,
        )
        return replace(super()._balance(), interfaces=interfaces)

    def _energy_between_eliminated_cells(self, faces: Faces) -> float:
        """Near an interface, only faces within one material count, each with its a."""
        near = np.flatnonzero(
            self._near.flat[self._cells.nodes[faces.cell]] & self._dirichlet.eliminated[faces.cell]
        )
        start, end = self._cells.points(faces.cell[near]), self._cells.points(faces.neighbour[near])
        material, a = self._materials.at(start), faces.a.copy()
        a[near] = self._materials.coefficient(material, (start + end) / 2)
        a[near[material != self._materials.at(end)]] = 0
        return super()._energy_between_eliminated_cells(replace(faces, a=a))

    def _cut_cells(self) -> CutCells:
        nodes = np.flatnonzero(self._near & self.domain.inside)
        nodes = nodes[partition_of(self.domain).owns(nodes, _HALO)]
        return with_whole_cells(super()._cut_cells(), nodes)

    def _is_irregular(self) -> Bools:
        return super()._is_irregular() | (self._pieces.place >= 0)

    def _contents(self, cells: Ints) -> tuple[Ints, Floats, Floats, Floats]:
        pieces = self._pieces
        near = cells[pieces.place[cells] >= 0]
        shares = pieces.shares.volume[:, pieces.place[near]]
        material, k = np.nonzero(shares > 0)
        cell, points = near[k], self._cells.points(near[k])
        points, media = within_walls(self.domain.phi, points), self.problem.materials
        c = by_index([medium.c for medium in media], material, points)
        f = by_index([medium.f for medium in media], material, points)
        own = pieces.holding(cell, material), shares[material, k] * self._cells.volume[cell], c, f
        others = super()._contents(cells[pieces.place[cells] < 0])
        return tuple(map(np.concatenate, zip(own, others, strict=True)))  # type: ignore[return-value]

    def _in_operator(self, faces: Faces) -> Floats:
        return faces.aperture * faces.a * (self._joins_inside(faces) & ~self._is_dependent(faces))

    def _joins_inside(self, faces: Faces) -> Bools:
        return self._cells.inside[self._cell_of[[faces.cell, faces.neighbour]]].all(axis=0)

    def _is_dependent(self, faces: Faces) -> Bools:
        return np.maximum(faces.cell, faces.neighbour) >= len(self._cells.nodes)

    def _sum_into_operator(self) -> None:
        """Give the operator's edges the sum of aperture × a over the pieces of their face.

        Between stiff sides `extra` then adds nothing, so no large weights cancel in it.
        """
        domain, operator = self.domain, self._operator
        faces = self.faces[self._joins_inside(self.faces)]
        a = np.array(np.broadcast_to(operator.a, (domain.grid.dim, len(domain.nodes))))
        for axis, upper_edges in enumerate(a):
            upper_edges[~domain.edges(axis)[0]] = 0
        edges = faces.axis, self._row[self._cell_of[faces.cell]]
        a[edges] = 0
        np.add.at(a, edges, faces.aperture * faces.a)
        cut_a = operator.cut_a
        if cut_a is None:
            cut_a = np.full(len(domain.cuts[0]), operator.a)
        self._operator = replace(operator, a=a, cut_a=cut_a)
