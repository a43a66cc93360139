"""From two-point fluxes to a matrix, and from a solution back to its fluxes."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from phifd._util.arrays import Floats, Ints
from phifd.schemes.entries import summed

RowValues = tuple[Ints, Floats]  # some rows, and a number for each


@dataclass(frozen=True, eq=False)
class TwoPointFluxes:
    """Fluxes F = weight × (uᵢ − uⱼ + known) − load, each of which leaves row i and enters row j.

    The weight is the transmissibility. `known` is a given difference of u, such as −g, and `load`
    is a given flux. Both end up on the right-hand side.

    A flux adds F times the drop of u along it to the energy ∫a|∇u|². That drop is
    `drop_per_flux` × F, as towards a Robin facet, or where that is NaN, uᵢ − uⱼ + known.
    """

    i: Ints
    j: Ints
    weight: Floats
    load: Floats
    known: Floats
    drop_per_flux: Floats

    def drop(self, u: Floats) -> Floats:
        return u[self.i] - u[self.j] + self.known


@dataclass(frozen=True, eq=False)
class Ghosts:
    """Rows without an unknown. Each has the value xᵢ + Σⱼ weightⱼ(xⱼ − xᵢ) + known.

    i is its `base`, and its balance is added to that of the unknown `owner`. See `interfaces`.
    """

    base: Ints = field(default_factory=lambda: np.empty(0, np.intp))
    owner: Ints = field(default_factory=lambda: np.empty(0, np.intp))
    weights: sparse.csr_array = field(default_factory=lambda: sparse.csr_array((0, 0)))
    known: Floats = field(default_factory=lambda: np.empty(0))

    def deviations(self, x: Floats) -> Floats:
        """Σⱼ weightⱼ(xⱼ − xᵢ) for each ghost."""
        terms = self.weights.tocoo()
        differences = x[terms.col] - x[self.base[terms.row]]
        return np.bincount(terms.row, terms.data * differences, len(self.owner))

    def matrix(self) -> sparse.csr_array:
        """The derivative of their values by x."""
        on_base = np.arange(len(self.base)), self.base, 1 - self.weights.sum(axis=1)
        return summed([on_base], self.weights.shape) + self.weights


class FluxAssembler:
    """Assemble two-point fluxes, sources and mass terms (cu) into balances scaled by h².

    The rows are those of `numbering`: `size` unknowns, one row for each boundary part, and from
    `first_ghost` on the `ghosts`. A part's row has u = 0, and is not solved for. It collects the
    fluxes through the part, so its residual is their total.
    """

    def __init__(self, size: int, part_count: int) -> None:
        self.size = size
        self.first_ghost = size + part_count
        self.ghosts = Ghosts()
        self._fluxes: list[TwoPointFluxes] = []
        self._sources: list[RowValues] = []
        self._masses: list[RowValues] = []

    def add_flux(
        self,
        i: Ints,
        j: Ints | int,
        weight: Floats | float,
        load: Floats | float = 0.0,
        known: Floats | float = 0.0,
        drop_per_flux: Floats | float = np.nan,
    ) -> None:
        """Add `TwoPointFluxes`, except those that are always 0. A scalar applies to every flux."""
        kept = np.broadcast_to((weight != 0) | (load != 0), i.shape)
        given: tuple[ArrayLike, ...] = i, j, weight, load, known, drop_per_flux
        arrays = (np.broadcast_to(x, i.shape)[kept] if np.ndim(x) else x for x in given)
        self._fluxes.append(TwoPointFluxes(*np.broadcast_arrays(*arrays)))

    def add_source(self, rows: Ints, values: Floats) -> None:
        """Add `values` to the right-hand side of `rows`."""
        self._sources.append(_nonzero(rows, values))

    def add_mass(self, rows: Ints, values: Floats) -> None:
        """Add `values` × u to the left-hand side of `rows`."""
        self._masses.append(_nonzero(rows, values))

    def matrix(self, on_diagonal: list[RowValues]) -> sparse.csr_array:
        """The matrix among the unknowns, with the ghosts eliminated, plus the terms `on_diagonal`.

        A flux of weight w gives Aᵢᵢ = Aⱼⱼ = w and Aᵢⱼ = Aⱼᵢ = −w.
        """
        ends = [(rows, f.weight) for f in self._fluxes for rows in (f.i, f.j)]
        diagonal = self._sums([*ends, *self._masses, *on_diagonal])
        filled = np.flatnonzero(diagonal != 0)
        entries = [(filled, filled, diagonal[filled])]
        for fluxes in self._fluxes:
            entries += [(fluxes.i, fluxes.j, -fluxes.weight), (fluxes.j, fluxes.i, -fluxes.weight)]

        on_unknowns, on_ghosts = [], []
        while entries:  # one at a time, so that no copy of them all is held
            rows, columns, values = entries.pop()
            rows = self._owners(rows)
            own = (rows < self.size) & (columns < self.size)
            on_unknowns.append((rows[own], columns[own], values[own]))
            own = (rows < self.size) & (columns >= self.first_ghost)
            on_ghosts.append((rows[own], columns[own] - self.first_ghost, values[own]))
        ghost_count = len(self.ghosts.owner)
        if ghost_count:
            through = (summed(on_ghosts, (self.size, ghost_count)) @ self.ghosts.matrix()).tocoo()
            on_unknowns.append((through.row, through.col, through.data))
        matrix = summed(on_unknowns, (self.size, self.size))
        matrix.eliminate_zeros()
        return matrix

    def rhs_terms(self) -> RowValues:
        """The terms of the right-hand side: each row's sources minus its outflow at x = 0."""
        u = np.concatenate([np.zeros(self.first_ghost), self.ghosts.known])
        terms = (_nonzero(*term) for term in self._terms(u, homogeneous=False))
        rows, values = map(np.concatenate, zip(*terms, strict=True))
        rows = self._owners(rows)
        return rows[rows < self.size], -values[rows < self.size]

    def to_parts(self) -> tuple[Ints, Ints, Floats]:
        """The unknown, the part and the weight of each flux to the boundary that depends on u."""
        found = []
        for fluxes in self._fluxes:
            own = np.flatnonzero((fluxes.j >= self.size) & (fluxes.j < self.first_ghost))
            found.append((self._owners(fluxes.i[own]), fluxes.j[own], fluxes.weight[own]))
        rows, columns, weights = map(np.concatenate, zip(*found, strict=True))
        kept = (rows < self.size) & (weights != 0)
        return rows[kept], columns[kept] - self.size, weights[kept]

    def fixed_rows(self) -> Ints:
        """The unknowns with a Dirichlet, Robin or cu term, any of which fixes u's constant."""
        owners = self._owners(np.hstack([self.to_parts()[0], *(rows for rows, _ in self._masses)]))
        return owners[owners < self.size]

    def values(self, x: Floats, homogeneous: bool = False) -> Floats:
        """u in every row. If `homogeneous`, the known terms are taken as 0."""
        ghosts = self.ghosts
        deviations = ghosts.deviations(x) + (0 if homogeneous else ghosts.known)
        parts = np.zeros(self.first_ghost - self.size)
        return np.concatenate([x, parts, x[ghosts.base] + deviations])

    def residuals(self, x: Floats, homogeneous: bool = False) -> Floats:
        """For every row, the fluxes out of it and its term cu, less its sources: h²(Ax − b).

        They are summed from differences of u, so their rounding does not grow with a|u|. A row
        includes the ghosts that it owns. If `homogeneous`, sources, loads and known terms are 0.
        """
        sums = self._sums(self._terms(self.values(x, homogeneous), homogeneous))
        np.add.at(sums, self.ghosts.owner, sums[self.first_ghost :].copy())
        return sums

    def energy(self, x: Floats) -> float:
        """The sum of each flux times the drop of u along it, in units of hᵈ⁻²."""
        u, energy = self.values(x), 0.0
        for fluxes in self._fluxes:
            drop = fluxes.drop(u)
            flux = fluxes.weight * drop - fluxes.load
            drop = np.where(np.isnan(fluxes.drop_per_flux), drop, fluxes.drop_per_flux * flux)
            energy += float(flux @ drop)
        return energy

    def _terms(self, u: Floats, homogeneous: bool) -> Iterator[RowValues]:
        """The terms of the residuals."""
        yield from ((rows, mass * u[rows]) for rows, mass in self._masses)
        if not homogeneous:
            yield from ((rows, -source) for rows, source in self._sources)
        for fluxes in self._fluxes:
            if homogeneous:
                flux = fluxes.weight * (u[fluxes.i] - u[fluxes.j])
            else:
                flux = fluxes.weight * fluxes.drop(u) - fluxes.load
            yield from ((fluxes.i, flux), (fluxes.j, -flux))

    def _sums(self, terms: Iterable[RowValues]) -> Floats:
        """The sum of the terms in every row."""
        sums = np.zeros(self.first_ghost + len(self.ghosts.owner))
        for rows, values in terms:
            np.add.at(sums, rows, values)
        return sums

    def _owners(self, rows: Ints) -> Ints:
        """`rows`, with each ghost's replaced by its owner."""
        is_ghost, owners = rows >= self.first_ghost, rows.copy()
        owners[is_ghost] = self.ghosts.owner[rows[is_ghost] - self.first_ghost]
        return owners


def _nonzero(rows: Ints, values: Floats) -> RowValues:
    return rows[values != 0], values[values != 0]
