"""Finite volumes with several materials. `phifd.schemes.fv.pieces` says how they split the cells.

A flux between pieces of one material has that material's a, and its share of the face. Any other
flux runs along a line from the node, with the materials on it in series. The balances of a cell's
pieces are added, so the flux through the interface between them drops out.
"""

from dataclasses import fields, replace
from typing import TypeVar

import numpy as np
from scipy import sparse

from phifd._util.arrays import Bools, Floats, Ints
from phifd.geometry import Domain
from phifd.geometry.cut_cells import CutCells, StructOfArrays
from phifd.geometry.partition import partition_of
from phifd.problem import Problem
from phifd.schemes.fv.assembler import DependentRows
from phifd.schemes.fv.dirichlet import DirichletFluxes
from phifd.schemes.fv.faces import Faces, RobinFacets
from phifd.schemes.fv.materials import MaterialMap
from phifd.schemes.fv.pieces import Pieces, with_whole_cells
from phifd.schemes.fv.scheme import Scheme
from phifd.schemes.fv.series import Series, in_series, is_first_side
from phifd.schemes.fv.system import Account, FluxSystem, InterfaceTerms

Items = TypeVar("Items", bound=StructOfArrays)

_HALO = 4  # under MPI, the planes beyond a rank's own that its fits reach
_WHOLE = 0.99  # a side is divided among pieces if they have this much of it
_LONGEST_PATH = 1.5  # to the boundary, in units of h
_STEPS = (0.25, 0.5, 0.75, 1, 1.5)  # along a wall, in units of h, at which a material is sought
_BASE = 0.25  # of the difference with which data are continued from there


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
        near = self._near.ravel()[cells.nodes]
        has_unknown = (row >= 0) & ~self._dirichlet.eliminated
        self._pieces = pieces = Pieces(problem, domain, materials, cells, near, has_unknown)
        self.soft_sides = pieces.soft_sides

        # A line gets a piece of its own, with the value of that in which it starts plus its jump.
        self._lines: list[tuple[Ints, Series]] = []
        self._cell = np.concatenate([np.arange(len(cells.nodes)), pieces.split])  # of each piece
        self.faces = self._split_faces(self.faces)
        self.robin_facets = self._split_robin(self.robin_facets)
        self.dirichlet_fluxes = self._split_dirichlet(self.dirichlet_fluxes)
        more = len(self._cell) - len(cells.nodes)
        self._row = np.concatenate([row, self._assembler.first_dependent + np.arange(more)])
        self._known_u = np.pad(self._known_u, (0, more))
        self._lump_into_operator()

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
        sources = self._sources()
        jumps = np.concatenate([np.zeros(len(offset)), *(s.jump for _, s in self._lines)])
        owner = self._row[self._cell[count:]]
        self._assembler.dependent = DependentRows(owner, sources @ own, sources @ offset + jumps)

    def add_face_flux(self, faces: Faces, weight: Floats) -> None:
        super().add_face_flux(faces, weight)
        # The operator has the other pieces' weights too, but between the cells' unknowns.
        faces = faces[self._is_dependent(faces)]
        cell, neighbour = self._cell[faces.cell], self._cell[faces.neighbour]
        lumped = (
            faces.aperture * faces.a * (self._cells.inside[cell] & self._cells.inside[neighbour])
        )
        self._assembler.add_flux(self._row[cell], self._row[neighbour], -lumped)

    def system(self) -> FluxSystem:
        pieces, h = self._pieces, self.domain.grid.h
        facets = pieces.shares.facets
        cell = pieces.band[facets.cell]
        facets, cell = facets[self._row[cell] >= 0], cell[self._row[cell] >= 0]
        jumps = self._materials.jumps(facets.first, facets.second, facets.centre)
        sinks = h * facets.area * jumps.flux_jump
        self._assembler.add_source(self._row[cell], -sinks)
        system = super().system()

        soft = pieces.split[(pieces.at_node != self._cell[: len(pieces.at_node)])[pieces.split]]
        soft = soft[self._cells.inside[soft]]
        system.soft_nodes = self._row[soft], self._row[pieces.at_node[soft]]
        named = jumps.interface >= 0
        system.balance = self._with_interfaces(
            self._account(), jumps.interface[named], cell[named], facets.area[named], sinks[named]
        )
        return system

    def _cut_cells(self) -> CutCells:
        nodes = np.flatnonzero(self._near & self.domain.inside)
        nodes = nodes[partition_of(self.domain).owns(nodes, _HALO)]
        return with_whole_cells(super()._cut_cells(), nodes)

    def _is_cut(self) -> Bools:
        return super()._is_cut() | (self._pieces.place >= 0)

    def _contents(self, cut: Ints) -> tuple[Ints, Floats, Floats, Floats]:
        pieces = self._pieces
        near = cut[pieces.place[cut] >= 0]
        shares = pieces.shares.volume[:, pieces.place[near]]
        material, k = np.nonzero(shares > 0)
        cell, points = near[k], self._cells.points(near[k])
        c, f = (self._materials.data(name, material, points) for name in "cf")
        own = pieces.of(cell, material), shares[material, k] * self._cells.volume[cell], c, f
        others = super()._contents(cut[pieces.place[cut] < 0])
        return tuple(map(np.concatenate, zip(own, others, strict=True)))  # type: ignore[return-value]

    def _in_operator(self, faces: Faces) -> Floats:
        cell, neighbour = self._cell[faces.cell], self._cell[faces.neighbour]
        inside = self._cells.inside[cell] & self._cells.inside[neighbour]
        return faces.aperture * faces.a * (inside & ~self._is_dependent(faces))

    def _is_dependent(self, faces: Faces) -> Bools:
        return np.maximum(faces.cell, faces.neighbour) >= len(self._cells.nodes)

    def _lump_into_operator(self) -> None:
        """Give the operator Σ aperture × a on each face, so that what `extra` adds is only soft."""
        domain, faces, operator = self.domain, self.faces, self._operator
        cell, neighbour = self._cell[faces.cell], self._cell[faces.neighbour]
        inside = self._cells.inside[cell] & self._cells.inside[neighbour]
        edges = faces.axis[inside], self._row[cell[inside]]
        a, cut_a = np.zeros((domain.grid.dim, len(domain.nodes))), operator.cut_a
        for axis, upper_edges in enumerate(a):
            np.copyto(
                upper_edges, np.broadcast_to(operator.a, a.shape)[axis], where=domain.edges(axis)[0]
            )
        a[edges] = 0
        np.add.at(a, edges, (faces.aperture * faces.a)[inside])
        if cut_a is None:
            cut_a = np.full(len(domain.cuts[0]), operator.a)
        self._operator = replace(operator, a=a, cut_a=cut_a)

    def _split_faces(self, faces: Faces) -> Faces:
        pieces = self._pieces
        near = (pieces.place[faces.cell] >= 0) & (pieces.place[faces.neighbour] >= 0)
        far, faces = faces[~near], faces[near]
        shares = pieces.on_side(faces.cell, faces.axis, faces.sign)
        shares *= pieces.on_side(faces.neighbour, faces.axis, -faces.sign) > 0
        whole = shares.sum(axis=0) > _WHOLE

        material, k, share = _portions(shares * whole)
        split, place = faces[k], pieces.place[faces.cell[k]]
        centre = (pieces.shares.low + pieces.shares.high)[:, place] / 2
        centre[split.axis, np.arange(len(k))] = pieces.shares.high[split.axis, place]
        split = replace(
            split,
            cell=pieces.of(split.cell, material),
            neighbour=pieces.of(split.neighbour, material),
            aperture=share * split.aperture,
            a=self._materials.coefficient(material, centre),
        )
        lines = faces[~whole]
        start, a = self._add_lines(lines.cell, self._cells.points(lines.neighbour), lines.aperture)
        lines = replace(lines, cell=start, neighbour=pieces.at_node[lines.neighbour], a=a)
        return _joined(far, split, lines)

    def _split_robin(self, facets: RobinFacets) -> RobinFacets:
        geometry, h = self._cells.facets[facets.facet], self.domain.grid.h
        near = (self._pieces.place[facets.cell] >= 0) & ~self._dirichlet.eliminated[facets.cell]
        far, facets, geometry = facets[~near], facets[near], geometry[near]
        on_wall = self._pieces.on_wall[facets.facet]
        k, material, share, beta, g = self._on_walls(
            facets, geometry.centre, geometry.normal, on_wall
        )
        split = replace(
            facets[k],
            cell=self._pieces.of(facets.cell[k], material),
            area=share * facets.area[k],
            a=self._materials.coefficient(material, geometry.centre[:, k]),
            beta=np.where(np.isnan(g), facets.beta[k], beta.clip(min=0)),
            g=np.where(np.isnan(g), facets.g[k], g),
        )
        rest = np.setdiff1d(np.arange(len(facets.cell)), k)
        lines, normal = facets[rest], geometry.normal[:, rest]
        end = self._cells.points(lines.cell) + h * lines.distance * normal
        start, a = self._add_lines(lines.cell, end, lines.area)
        return _joined(far, split, replace(lines, cell=start, a=a))

    def _split_dirichlet(self, fluxes: DirichletFluxes) -> DirichletFluxes:
        near = self._pieces.place[fluxes.cell] >= 0
        far, fluxes = fluxes[~near], fluxes[near]
        path = 1 / np.maximum(fluxes.cosine / fluxes.distance, 1 / _LONGEST_PATH)
        node = self._cells.points(fluxes.cell)
        end = node + self.domain.grid.h * path * fluxes.direction
        on_wall = self._pieces.on_wall[fluxes.facet] & (fluxes.cosine == 1)
        k, material, share, _, g = self._on_walls(fluxes, end, fluxes.direction, on_wall)
        split = replace(
            fluxes[k],
            cell=self._pieces.of(fluxes.cell[k], material),
            area=share * fluxes.area[k],
            a=self._materials.coefficient(material, (node + end)[:, k] / 2),
            g=np.where(np.isnan(g), fluxes.g[k], g),
        )
        rest = np.setdiff1d(np.arange(len(fluxes.cell)), k)
        lines = fluxes[rest]
        start, a = self._add_lines(lines.cell, end[:, rest], lines.area)
        return _joined(far, split, replace(lines, cell=start, a=a))

    def _on_walls(
        self, fluxes: RobinFacets | DirichletFluxes, foot: Floats, normal: Floats, on_wall: Bools
    ) -> tuple[Ints, Ints, Floats, Floats, Floats]:
        """Divide the fluxes to walls among the materials that reach the wall near their `foot`.

        Returns the flux, material, share, β and g of each portion. β and g are continued to the
        foot from the material's own stretch of the wall, or are NaN if the foot lies in that.
        """
        axis, h = np.abs(normal).argmax(axis=0), self.domain.grid.h
        shares = self._pieces.on_side(fluxes.cell, axis, np.sign(normal.sum(axis=0)).astype(int))
        material, k, share = _portions(shares * (on_wall & (shares.sum(axis=0) > _WHOLE)))
        data = np.full((2, len(k)), np.nan)
        pending = self._materials.at(foot[:, k]) != material
        tangents = np.vstack([np.eye(len(normal)), -np.eye(len(normal))])[:, :, None]
        for step, tangent in ((step, tangent) for step in _STEPS for tangent in tangents):
            p = np.flatnonzero(pending & ((tangent * normal[:, k]).sum(axis=0) == 0))
            points = [foot[:, k[p]] + h * s * tangent for s in (step, step + _BASE)]
            found = np.all([self._materials.holds(material[p], x) for x in points], axis=0)
            p, points = p[found], [x[:, found] for x in points]
            conditions = self._conditions[fluxes.facet[k[p]]]
            at_points = (conditions.moved(x, normal[:, k[p]]) for x in points)
            nearer, farther = (np.array([values.beta, values.g]) for values in at_points)
            data[:, p], pending[p] = nearer + step / _BASE * (nearer - farther), False
        kept = ~np.isin(k, k[pending])
        return k[kept], material[kept], share[kept], data[0, kept], data[1, kept]

    def _add_lines(self, cell: Ints, end: Floats, area: Floats) -> tuple[Ints, Floats]:
        """Lines from the nodes of `cell` to `end`: the piece from which each starts, and its a."""
        start, h = self._cells.points(cell), self.domain.grid.h
        length = np.round(np.linalg.norm(end - start, axis=0) / h, 9)
        series = in_series(self.problem, self._materials, start, end, 0.5 / length.clip(min=0.5), h)
        piece = self._pieces.at_node[cell]
        own = (series.jump != 0) | (series.contact != 0) | series.signs.any(axis=0)
        self._lines.append((piece[own], replace(series, contact=series.contact / area)[own]))
        piece[own] = len(self._cell) + np.arange(np.count_nonzero(own))
        self._cell = np.concatenate([self._cell, cell[own]])
        return piece, series.a

    def _sources(self) -> sparse.csr_array:
        """(dependent row, soft side): 1 for the soft side that the row is, or where it starts."""
        count = len(self._pieces.split)
        starts = (start - len(self._cells.nodes) for start, _ in self._lines)
        soft = np.concatenate([np.arange(count), *starts])
        rows = np.flatnonzero(soft >= 0)
        return sparse.csr_array((np.ones(len(rows)), (rows, soft[rows])), (len(soft), count))

    def _with_interfaces(
        self, account: Account, interface: Ints, cell: Ints, area: Floats, sinks: Floats
    ) -> Account:
        """`account` with the named interfaces, given the cell, area and sink of their facets."""
        names = [one.name for one in self.problem.interfaces]
        pieces, grid = self._pieces, self.domain.grid
        first = is_first_side(self.problem, interface, pieces.material[cell])
        # What a soft side sends to its neighbours has come through the interface.
        signs = np.zeros((len(names), len(pieces.split)))
        split = np.isin(cell, pieces.split)
        soft = np.searchsorted(pieces.split, cell[split])
        signs[interface[split], soft] = np.where(first[split], 1, -1)
        lines = _joined(*(series for _, series in self._lines))
        before = len(pieces.split), 0
        terms = InterfaceTerms(
            names,
            signs=signs @ self._sources().T + np.pad(lines.signs, [(0, 0), before]),
            sinks=np.bincount(interface, first * sinks, len(names)),
            resistance=np.pad(lines.contact, before),
        )
        areas = np.bincount(interface, area, len(names)) * grid.h ** (grid.dim - 1)
        areas_by_name = account.areas | dict(zip(names, areas.tolist(), strict=True))
        return replace(account, areas=areas_by_name, interfaces=terms)


def _portions(shares: Floats) -> tuple[Ints, Ints, Floats]:
    """The material, the item and the share of each entry, with those of an item summing to 1."""
    material, item = np.nonzero(shares)
    return material, item, shares[material, item] / shares.sum(axis=0)[item]


def _joined(*groups: Items) -> Items:
    """The items of all `groups`, one after another."""
    names = (field.name for field in fields(groups[0]))  # type: ignore[arg-type]
    columns = ([getattr(group, name) for group in groups] for name in names)
    return type(groups[0])(*(np.concatenate(column, axis=-1) for column in columns))
