"""Building a finite volume system, flux by flux."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from phifd._util.arrays import Bools, Floats, Ints
from phifd.errors import InputError
from phifd.geometry import Domain
from phifd.geometry.cut_cells.cells import Faces, Table, cut_cells
from phifd.geometry.level_set import within_walls
from phifd.geometry.partition import partition_of
from phifd.problem import Problem
from phifd.schemes.fd import GridSystem
from phifd.schemes.fd.coefficients import EdgeCoefficients
from phifd.schemes.fd.operator import Operator
from phifd.schemes.fv.assembler import Ledger
from phifd.schemes.fv.dirichlet import Given, Ways
from phifd.schemes.fv.floating import conductors

_CLOSED = 1e-9  # an aperture that counts as none


@dataclass(frozen=True, eq=False)
class Natural(Table):
    """Facets on which a∂ₙu + βu = g. The node is `distance` behind one, or beyond if negative."""

    cube: Ints
    part: Ints
    area: Floats
    distance: Floats
    a: Floats
    beta: Floats
    g: Floats


class Scheme:
    """h²V(cu − f) in each cube, to which a method adds h² times the flux out of it, over hᵈ.

    Whole cubes away from the boundary already exchange a(uᵢ − uⱼ). The unknowns are the inside
    nodes, and the outside ones whose cubes reach into the domain. But a cube whose node lies beyond
    a Dirichlet or floating facet is *held*: it has that facet's value, and its sources go there.

    Attributes
    ----------
    faces : the open faces between unknowns near the boundary
    natural : the Neumann and Robin facets
    ways : those from unknowns to Dirichlet and floating parts
    """

    def __init__(self, problem: Problem, domain: Domain) -> None:
        self.problem, self.domain = problem, domain
        self._material = EdgeCoefficients(problem, domain)
        self._operator = Operator.of(problem, domain, self._material)
        self._cubes = cubes = cut_cells(domain)
        self._inside, facets = domain.inside.ravel()[cubes.nodes], cubes.facets
        self._owned = partition_of(domain).owns(cubes.nodes)
        self._conditions = conditions = problem.conditions(facets.centre, facets.normal)
        conditions.require_every_part(partition_of(domain).ranks)

        given, faces = Given(problem, domain, cubes, conditions), self._open_faces()
        holder, is_held, self._value = given.holder, given.holder >= 0, given.value
        is_unknown = self._inside.copy()
        is_unknown[faces.near] = is_unknown[faces.far] = True
        self._number(is_unknown & ~is_held)
        self._account[is_held] = self._facet_account[holder[is_held]]

        near_held, far_held = is_held[faces.near], is_held[faces.far]
        self.faces = faces[~near_held & ~far_held]
        counted = self._owned & (self._account >= 0)
        self.natural = self._natural(np.flatnonzero(counted[facets.cube] & ~given.mask))
        ways = given.ways(faces, self._material)
        self.ways = ways[counted[ways.cube]]
        both = faces[near_held & far_held & (self._account[faces.near] == self._account[faces.far])]
        steps = self._value[both.near] - self._value[both.far]
        self._ledger.known_energy = float(both.aperture * both.a @ steps**2)

    def conduct(self, faces: Faces, weight: Floats) -> None:
        """The flux through each face is weight × (uᵢ − uⱼ)."""
        already = faces.a * (self._inside[faces.near] & self._inside[faces.far])
        changed = weight != already
        near, far = self._account[faces.near[changed]], self._account[faces.far[changed]]
        self._ledger.flow(near, far, (weight - already)[changed], level=0)

    def exchange(self, facets: Natural, weight: Floats, load: Floats) -> None:
        """The flux out through each facet is weight × uᵢ − load."""
        load = load - weight * self._value[facets.cube]
        resistance = facets.distance / (facets.a * facets.area)
        part = self._ledger.size + facets.part
        self._ledger.flow(self._account[facets.cube], part, weight, load, resistance=resistance)

    def hold(self, ways: Ways, weight: Floats, load: Floats) -> None:
        """The flux out by each way is weight × (uᵢ − g) − load."""
        cube, end = self._account[ways.cube], self._facet_account[ways.facet]
        self._ledger.flow(cube, end, weight, weight * ways.g + load, level=ways.g)

    def system(self) -> GridSystem:
        domain, ledger, h = self.domain, self._ledger, self.domain.grid.h
        size, count = ledger.size, len(domain.nodes)
        cut, volume, mass = self._add_sources()
        self._add_floating_fluxes()

        rhs, (accounts, loads) = np.zeros(size + len(ledger.parts)), ledger.loads()
        domain.sample(self.problem.f, out=rhs[:count])
        rhs[cut[cut < count]] = 0
        np.add.at(rhs, accounts, loads / h**2)

        # The operator has given each inside node a whole cube, and a for each of its cut edges.
        node, operator = np.searchsorted(domain.nodes, domain.cuts[0]), self._operator
        whole = np.broadcast_to(operator.mass, count)[cut[cut < count]]
        cut_a = np.broadcast_to(operator.a if operator.cut_a is None else operator.cut_a, len(node))
        on_diagonal = np.hstack([node, cut[cut < count], cut])
        rows, columns, values = ledger.entries()
        anchored = rows[(columns >= size) & (rows < size)]
        rows, columns = np.hstack([rows, on_diagonal]), np.hstack([columns, on_diagonal])
        values, kept = np.hstack([values, -cut_a, -whole, mass]), (rows < size) & (columns < size)
        index = sparse.get_index_dtype(maxval=max(size, len(rows)))
        places = rows[kept].astype(index), columns[kept].astype(index)
        extra = sparse.csr_array((values[kept], places), shape=(size, size))
        extra.eliminate_zeros()

        system = GridSystem(self.problem, domain, self._outside, extra, rhs[:size], operator)
        system.cut_volumes = cut[cut < size], volume[cut < size]
        system.balance = ledger.balance
        if not self._conditions.dirichlet.all() or partition_of(domain).ranks.size > 1:
            system.pin(anchored, terms=(accounts[accounts < size], loads[accounts < size] / h**2))
        return system

    def _open_faces(self) -> Faces:
        cubes, grid = self._cubes, self.domain.grid
        axis, near = np.nonzero(cubes.aperture)
        above = cubes.nodes[near] + np.array(grid.strides)[axis]
        far = np.searchsorted(cubes.nodes, above).clip(max=len(cubes.nodes) - 1)
        aperture, inside = cubes.aperture[axis, near], self._inside[near] & self._inside[far]
        kept = (cubes.nodes[far] == above) & (inside | (aperture > _CLOSED))
        near, far, axis, aperture = (x[kept] for x in (near, far, axis, aperture))
        a = self._material.on_edges(cubes.nodes[near], cubes.nodes[far], axis)
        return Faces(near, far, axis, np.ones_like(axis), aperture.clip(min=_CLOSED), a)

    def _number(self, is_unknown: Bools) -> None:
        """Give each cube and each facet its account in a new ledger. A cube with none has −1."""
        domain, cubes, conditions = self.domain, self._cubes, self._conditions
        ghosts, count = is_unknown & ~self._inside, len(domain.nodes)
        sites, outside = np.full(len(conditions.part), -1), cubes.nodes[ghosts]
        floating = {i: p for i, p in enumerate(conditions.parts) if p.kind == "floating"}
        if floating and partition_of(domain).ranks.size > 1:
            raise InputError("floating parts cannot be spread over ranks; run without mpiexec")
        for number in floating:
            own, taken = conditions.part == number, np.zeros(domain.grid.size, dtype=bool)
            taken[outside], facets = True, cubes.facets[own]
            sites[own] = conductors(domain, cubes.nodes[facets.cube], facets, taken)
            outside = np.union1d(outside, sites[own])

        self._outside, size = outside, count + len(outside)
        self._account = np.full(len(cubes.nodes), -1)
        self._account[self._inside] = np.searchsorted(domain.nodes, cubes.nodes[self._inside])
        self._account[ghosts] = count + np.searchsorted(outside, cubes.nodes[ghosts])
        own_unknown = count + np.searchsorted(outside, sites)
        self._facet_account = np.where(sites < 0, size + conditions.part, own_unknown)
        unknowns = {
            p.name: np.unique(own_unknown[conditions.part == i]) for i, p in floating.items()
        }
        self._ledger = Ledger(size, conditions.parts, unknowns)

    def _natural(self, chosen: Ints) -> Natural:
        facets, conditions = self._cubes.facets[chosen], self._conditions
        node = self._points(facets.cube)
        a = self._material.along(node, node + self.domain.grid.h * facets.distance * facets.normal)
        part, beta, g = conditions.part[chosen], conditions.beta[chosen], conditions.g[chosen]
        return Natural(facets.cube, part, facets.area, facets.distance, a, beta, g)

    def _add_sources(self) -> tuple[Ints, Floats, Floats]:
        """Book h²Vf in the cubes that are not whole. Gives their accounts, V and h²Vc."""
        problem, cubes, h = self.problem, self._cubes, self.domain.grid.h
        counted = self._owned & (self._account >= 0) & ((cubes.volume != 1) | ~self._inside)
        account, volume, value = (x[counted] for x in (self._account, cubes.volume, self._value))
        points = within_walls(self.domain.phi, self._points(np.flatnonzero(counted)))
        c = problem.c(*points) if problem.c else np.zeros(len(account))
        source = problem.f(*points) - c * value
        if problem.reaction:
            known = account >= self._ledger.size
            source[known] -= problem.reaction(value[known], *points[:, known])
        self._ledger.earn(account, h**2 * volume * source)
        return account, volume, h**2 * volume * c

    def _add_floating_fluxes(self) -> None:
        """Each piece of a floating part takes in the flux that is asked for."""
        grid, ledger = self.domain.grid, self._ledger
        for number, part in enumerate(ledger.parts):
            if part.kind == "floating":
                own, pieces = self._conditions.part == number, ledger.conductors[part.name]
                facets, account = self._cubes.facets[own], np.array(ledger.size + number)
                flux = grid.h * facets.area * part.normal_flux(facets.centre, facets.normal)
                ledger.flow(self._facet_account[own], account, 0, flux)
                ledger.flow(pieces, account, 0, part.flux * grid.h ** (2 - grid.dim))

    def _points(self, cubes: Ints) -> Floats:
        return np.array(self.domain.grid.points(self._cubes.nodes[cubes]))
