"""Dividing the fluxes of cut cells among the materials. The package's docstring has the terms."""

import copy
from dataclasses import replace
from functools import cached_property
from typing import TypeVar

import numpy as np
from scipy import sparse

from phifd._util.arrays import Bools, Floats, Ints, joined
from phifd.errors import InputError
from phifd.geometry import Domain
from phifd.geometry.cut_cells import CutCells
from phifd.geometry.partition import partition_of
from phifd.problem import Problem
from phifd.schemes.fv.assembler import DependentRows
from phifd.schemes.fv.dirichlet import DirichletFluxes
from phifd.schemes.fv.faces import Faces, RobinFacets
from phifd.schemes.fv.interfaces.balance import Contacts, InterfaceBalance, Sinks
from phifd.schemes.fv.interfaces.materials import MaterialMap
from phifd.schemes.fv.interfaces.pieces import Pieces, with_whole_cells
from phifd.schemes.fv.interfaces.series import SeriesLayers, in_series
from phifd.schemes.fv.scheme import Scheme
from phifd.schemes.fv.system import Balance, FluxSystem

Outward = TypeVar("Outward", RobinFacets, DirichletFluxes)

_HALO = 4  # under MPI, the planes beyond a rank's own that its fits reach
_WHOLE = 0.99  # a face or facet is divided among pieces if they have this much of it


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
        # Locating the interfaces is most of the work, so its results are kept for every later f.
        # Only the assembler changes after that.
        vars(self).update(
            problem.remembered((type(self), domain), lambda: self._locate(problem, domain))
        )
        self.problem, self._assembler = problem, copy.deepcopy(self._assembler)
        self._materials: MaterialMap = self._materials.with_problem(problem)

    def _locate(self, problem: Problem, domain: Domain) -> dict[str, object]:
        """Do all that does not depend on f, and return the attributes that this has set."""
        self._materials = materials = MaterialMap(problem, domain)
        self._near = materials.near_interfaces()
        super().__init__(problem, domain)
        cells, row = self._cells, self._numbering.cell_row
        near = self._near.ravel()[cells.nodes]
        has_unknown = (row >= 0) & ~self._dirichlet.eliminated
        self._pieces = pieces = Pieces(problem, domain, materials, cells, near, has_unknown)
        self.soft_sides = pieces.soft_sides

        self._lines: list[
            tuple[Ints, SeriesLayers]
        ] = []  # each with the pieces in which they start
        # For each piece, its cell. `_add_lines` extends this.
        self._cell_of = np.concatenate([np.arange(len(cells.nodes)), pieces.split])
        self.faces = self._split_faces(self.faces)
        self.robin_facets = self._split_robin(self.robin_facets)
        self.dirichlet_fluxes = self._split_dirichlet(self.dirichlet_fluxes)
        more = len(self._cell_of) - len(cells.nodes)
        self._row = np.concatenate([row, self._assembler.first_dependent + np.arange(more)])
        self._known_u = np.pad(self._known_u, (0, more))
        self._sum_into_operator()
        self._contacts = Contacts(np.empty(0, np.intp), np.empty(0), np.empty(0))
        return dict(vars(self))

    def set_soft_values(self, weights: Floats, offset: Floats) -> None:
        """Let each soft side's value be uᵢ + Σ weightsⱼ(uⱼ − uᵢ) + offset, with uᵢ the stiff one's.

        Parameters
        ----------
        weights : an array like `soft_sides.neighbours`, which gives the j
        offset : an entry for each soft side
        """
        count, used = len(self._cells.nodes), weights != 0
        places = np.nonzero(used)[1], self.soft_sides.neighbours[used]
        own = sparse.csr_array((weights[used], places), (len(offset), self._numbering.size))
        # A line that starts in a soft side inherits from it.
        starts = self._starts()
        jumps = np.concatenate([np.zeros(len(offset)), *(s.jump for _, s in self._lines)])
        base = self._row[self._cell_of[count:]]
        self._assembler.dependent = DependentRows(
            base, base.copy(), starts @ own, starts @ offset + jumps
        )

    def add_contact_flux(self, chosen: Bools, weight: Floats, offset: Floats) -> None:
        """Let the interface pass the `chosen` soft sides the flux weight × (uᵢ + offset − u).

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
        rows, k = self._starts()[:, soft].nonzero()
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
        lines = joined([series for _, series in self._lines])
        interfaces = InterfaceBalance(
            self.problem,
            self.domain.grid,
            self._pieces,
            lines,
            self._starts(),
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

    def _contents(self, cut: Ints) -> tuple[Ints, Floats, Floats, Floats]:
        pieces = self._pieces
        near = cut[pieces.place[cut] >= 0]
        shares = pieces.shares.volume[:, pieces.place[near]]
        material, k = np.nonzero(shares > 0)
        cell, points = near[k], self._cells.points(near[k])
        c, f = (self._materials.field(name, material, points) for name in "cf")
        own = pieces.holding(cell, material), shares[material, k] * self._cells.volume[cell], c, f
        others = super()._contents(cut[pieces.place[cut] < 0])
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

    def _split_faces(self, faces: Faces) -> Faces:
        """Divide each face among the materials that both its cells hold, or else make a line."""
        pieces = self._pieces
        near = (pieces.place[faces.cell] >= 0) & (pieces.place[faces.neighbour] >= 0)
        far, faces = faces[~near], faces[near]
        shares = pieces.on_face(faces.cell, faces.axis, faces.sign)
        every = np.arange(len(shares))[:, None]
        shares *= pieces.holds(faces.cell, every) & pieces.holds(faces.neighbour, every)
        whole = shares.sum(axis=0) > _WHOLE

        material, k, share = _entries(shares * whole)
        split, place = faces[k], pieces.place[faces.cell[k]]
        centre = (pieces.shares.low + pieces.shares.high)[:, place] / 2
        centre[split.axis, np.arange(len(k))] = pieces.shares.high[split.axis, place]
        split = replace(
            split,
            cell=pieces.holding(split.cell, material),
            neighbour=pieces.holding(split.neighbour, material),
            aperture=share * split.aperture,
            a=self._materials.coefficient(material, centre),
        )
        lines = faces[~whole]
        start, a = self._add_lines(lines.cell, self._cells.points(lines.neighbour), lines.aperture)
        lines = replace(lines, cell=start, neighbour=pieces.at_node[lines.neighbour], a=a)
        return joined([far, split, lines])

    def _split_robin(self, facets: RobinFacets) -> RobinFacets:
        near = (self._pieces.place[facets.cell] >= 0) & ~self._dirichlet.eliminated[facets.cell]
        far, facets = facets[~near], facets[near]
        geometry, data = self._cells.facets[facets.facet], np.array([facets.beta, facets.g])
        facets, (beta, g) = self._to_boundary(facets, data, geometry.centre, geometry.normal)
        return joined([far, replace(facets, beta=beta.clip(min=0), g=g)])

    def _split_dirichlet(self, fluxes: DirichletFluxes) -> DirichletFluxes:
        near = self._pieces.place[fluxes.cell] >= 0
        far, fluxes = fluxes[~near], fluxes[near]
        data = np.array([np.zeros_like(fluxes.g), fluxes.g])
        straight = fluxes.cosine == 1
        fluxes, (_, g) = self._to_boundary(fluxes, data, fluxes.end, fluxes.direction, straight)
        return joined([far, replace(fluxes, g=g)])

    def _to_boundary(
        self,
        fluxes: Outward,
        data: Floats,
        foot: Floats,
        direction: Floats,
        straight: Bools | bool = True,
    ) -> tuple[Outward, Floats]:
        """Divide fluxes to the boundary among the pieces, or else make lines of them.

        Only `straight` ones are divided. `data` holds β and g at `foot`, and is also returned for
        the new fluxes. A piece of another material than that at the foot continues them from its
        own stretch of the boundary.
        """
        pieces, facets = self._pieces, self._cells.facets[fluxes.facet]
        axis = np.abs(direction).argmax(axis=0)
        on_face = pieces.on_face(fluxes.cell, axis, direction[axis, np.arange(len(axis))])
        crosses_face = pieces.on_wall[fluxes.facet] | (facets.cell != fluxes.cell)
        shares = np.where(crosses_face, on_face, pieces.on_boundary(fluxes.cell))

        # From here on there is an entry for each material of each flux k.
        material, k, share = _entries(shares)
        own_data, other = data[:, k], self._materials.at(foot[:, k]) != material
        j = k[other]
        own_data[:, other] = self._materials.boundary_data(
            self._conditions[fluxes.facet[j]], material[other], foot[:, j], facets.normal[:, j]
        )
        if isinstance(fluxes, RobinFacets):  # A line takes in what all its materials do.
            changes = np.nan_to_num(own_data - data[:, k]) * share
            data = data + [np.bincount(k, change, len(axis)) for change in changes]

        usable = pieces.holds(fluxes.cell[k], material) & ~np.isnan(own_data[0])
        covered = np.bincount(k, share * usable, len(axis))
        kept = usable & (straight & (covered > _WHOLE))[k]
        material, k = material[kept], k[kept]
        middle = (self._cells.points(fluxes.cell[k]) + fluxes.end[:, k]) / 2
        split = replace(
            fluxes[k],
            cell=pieces.holding(fluxes.cell[k], material),
            area=share[kept] / covered[k] * fluxes.area[k],
            a=self._materials.coefficient(material, middle),
        )
        rest = np.setdiff1d(np.arange(len(axis)), k)
        lines = fluxes[rest]
        start, a = self._add_lines(lines.cell, lines.end, lines.area)
        lines = replace(lines, cell=start, a=a)
        return joined([split, lines]), np.hstack([own_data[:, kept], data[:, rest]])

    def _add_lines(self, cell: Ints, end: Floats, area: Floats) -> tuple[Ints, Floats]:
        """Lines from the nodes of `cell` to `end`: the piece from which each starts, and its a."""
        start, h = self._cells.points(cell), self.domain.grid.h
        length = np.round(np.linalg.norm(end - start, axis=0) / h, 9)
        series = in_series(self.problem, self._materials, start, end, 0.5 / length.clip(min=0.5), h)
        piece = self._pieces.at_node[cell]
        has_row = (series.jump != 0) | series.energy.any(axis=0) | series.signs.any(axis=0)
        energy = series.energy * area ** np.array([[1], [0], [-1]])  # in terms of the total flux
        self._lines.append((piece[has_row], replace(series, energy=energy)[has_row]))
        piece[has_row] = len(self._cell_of) + np.arange(np.count_nonzero(has_row))
        self._cell_of = np.concatenate([self._cell_of, cell[has_row]])
        return piece, series.a

    def _starts(self) -> sparse.csr_array:
        """(dependent row, soft side): 1 for the soft side that the row is, or where it starts."""
        count = len(self._pieces.split)
        starts = (start - len(self._cells.nodes) for start, _ in self._lines)
        soft = np.concatenate([np.arange(count), *starts])
        rows = np.flatnonzero(soft >= 0)
        return sparse.csr_array((np.ones(len(rows)), (rows, soft[rows])), (len(soft), count))


def _entries(shares: Floats) -> tuple[Ints, Ints, Floats]:
    """The material, the item and the share of each entry, with those of an item summing to 1."""
    material, item = np.nonzero(shares)
    return material, item, shares[material, item] / shares.sum(axis=0)[item]
