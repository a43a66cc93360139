"""From two-point fluxes to matrix entries, and from a solution back to its fluxes."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from phifd._util.arrays import Floats, Ints, StructOfArrays, joined

Entries = tuple[Ints, Ints, Floats]  # the rows, columns and values of a sparse matrix


@dataclass(frozen=True, eq=False)
class TwoPointFluxes(StructOfArrays):
    """Fluxes F = weight × (uᵢ − uⱼ − offset) − load, each of which leaves row i and enters row j.

    A flux adds F times the drop of u along it to the energy ∫a|∇u|². That drop is
    `drop_per_flux` × F, as towards a Robin facet, or where that is NaN, uᵢ − uⱼ − offset.
    """

    i: Ints
    j: Ints
    weight: Floats
    load: Floats
    offset: Floats
    drop_per_flux: Floats

    def drop(self, u: Floats) -> Floats:
        return u[self.i] - u[self.j] - self.offset


@dataclass(frozen=True, eq=False)
class DependentRows:
    """Rows without an unknown. Each has the value xᵢ + Σⱼ weightⱼ(xⱼ − xᵢ) + offset.

    i is its `base`, and its equation is added to that of the unknown `owner`. See `interfaces`.
    """

    base: Ints = field(default_factory=lambda: np.empty(0, np.intp))
    owner: Ints = field(default_factory=lambda: np.empty(0, np.intp))
    weights: sparse.csr_array = field(default_factory=lambda: sparse.csr_array((0, 0)))
    offset: Floats = field(default_factory=lambda: np.empty(0))

    def deviations(self, x: Floats) -> Floats:
        """Σⱼ weightⱼ(xⱼ − xᵢ) for each row."""
        terms = self.weights.tocoo()
        differences = x[terms.col] - x[self.base[terms.row]]
        return np.bincount(terms.row, terms.data * differences, len(self.owner))

    def matrix(self) -> sparse.csr_array:
        """The derivative of the values by x."""
        indices = np.arange(len(self.base)), self.base
        own = sparse.csr_array((1 - self.weights.sum(axis=1), indices), self.weights.shape)
        return own + self.weights


class FluxAssembler:
    """Assemble two-point fluxes, sources and mass terms (cu) into equations scaled by h².

    Rows below `size` are those of the unknowns. Each boundary part has one more row, with u = 0,
    which collects the fluxes through that part. It is not solved for: its residual is their total.
    The `dependent` rows come last, from `first_dependent` on.

    Attributes
    ----------
    known_energy : the energy of the fluxes between eliminated cells, which no unknown affects
    """

    def __init__(self, size: int, part_count: int) -> None:
        self.size = size
        self.first_dependent = size + part_count
        self.dependent = DependentRows()
        self.known_energy = 0.0
        self._fluxes: list[TwoPointFluxes] = []
        self._sources: list[tuple[Ints, Floats]] = []
        self._masses: list[tuple[Ints, Floats]] = []

    def add_flux(
        self,
        i: Ints,
        j: Ints,
        weight: ArrayLike,
        load: ArrayLike = 0,
        offset: ArrayLike = 0,
        drop_per_flux: ArrayLike = np.nan,
    ) -> None:
        """Add `TwoPointFluxes`, whose attributes are broadcast against each other."""
        numbers = (np.asarray(x, dtype=float) for x in (weight, load, offset, drop_per_flux))
        self._fluxes.append(TwoPointFluxes(*np.broadcast_arrays(i, j, *numbers)))

    def add_source(self, rows: Ints, values: Floats) -> None:
        """Add `values` to the right-hand side of `rows`."""
        self._sources.append((rows, values))

    def add_mass(self, rows: Ints, values: Floats) -> None:
        """Add `values` × u to the left-hand side of `rows`."""
        self._masses.append((rows[values != 0], values[values != 0]))

    def matrix_entries(self) -> Entries:
        """The entries among the unknowns and the parts, with the dependent rows eliminated."""
        rows, columns, values = self._entries()
        if not len(self.dependent.owner):
            return rows, columns, values
        rows, plain = self._owners(rows), columns < self.first_dependent
        pairs = rows[~plain], columns[~plain] - self.first_dependent
        shape = self.first_dependent, len(self.dependent.owner)
        more = (sparse.csr_array((values[~plain], pairs), shape) @ self.dependent.matrix()).tocoo()
        return (
            np.hstack([rows[plain], more.row]),
            np.hstack([columns[plain], more.col]),
            np.hstack([values[plain], more.data]),
        )

    def rhs_entries(self) -> tuple[Ints, Floats]:
        """Rows and values: the sources, less all that leaves a row when the unknowns are 0."""
        u = np.concatenate([np.zeros(self.first_dependent), self.dependent.offset])
        rows, values = self._terms(u, homogeneous=False)
        return self._owners(rows[values != 0]), -values[values != 0]

    def fixed_rows(self) -> Ints:
        """The unknowns with a Dirichlet, Robin or cu term, any of which fixes u's constant."""
        rows = [rows for rows, _ in self._masses]
        for fluxes in self._fluxes:
            to_part = (fluxes.j >= self.size) & (fluxes.j < self.first_dependent)
            rows.append(fluxes.i[to_part & (fluxes.weight != 0)])
        owners = self._owners(np.hstack(rows))
        return owners[owners < self.size]

    def values(self, x: Floats, homogeneous: bool = False) -> Floats:
        """u in every row. If `homogeneous`, the offsets are taken as 0."""
        dependent = self.dependent
        deviations = dependent.deviations(x) + (0 if homogeneous else dependent.offset)
        parts = np.zeros(self.first_dependent - self.size)
        return np.concatenate([x, parts, x[dependent.base] + deviations])

    def residuals(self, x: Floats, homogeneous: bool = False) -> Floats:
        """For every row, the fluxes out of it and its term cu, less its sources: h²(Ax − b).

        They are summed from differences of u, so their rounding does not grow with a|u|. A row
        includes those that depend on it. If `homogeneous`, sources, loads and offsets are 0.
        """
        u = self.values(x, homogeneous)
        sums = np.bincount(*self._terms(u, homogeneous), len(u))
        np.add.at(sums, self.dependent.owner, sums[self.first_dependent :].copy())
        return sums

    def energy(self, x: Floats) -> float:
        """The sum of each flux times the drop of u along it, in units of hᵈ⁻²."""
        u, energy = self.values(x), self.known_energy
        for fluxes in self._fluxes:
            drop = fluxes.drop(u)
            flux = fluxes.weight * drop - fluxes.load
            drop = np.where(np.isnan(fluxes.drop_per_flux), drop, fluxes.drop_per_flux * flux)
            energy += float(flux @ drop)
        return energy

    def _entries(self) -> Entries:
        """A flux of weight w gives Aᵢᵢ = Aⱼⱼ = w and Aᵢⱼ = Aⱼᵢ = −w."""
        fluxes = joined([batch[batch.weight != 0] for batch in self._fluxes])
        i, j, w = fluxes.i, fluxes.j, fluxes.weight
        k, mass = map(np.concatenate, zip(*self._masses, strict=True))
        return (
            np.hstack([i, j, i, j, k]),
            np.hstack([i, j, j, i, k]),
            np.hstack([w, w, -w, -w, mass]),
        )

    def _terms(self, u: Floats, homogeneous: bool) -> tuple[Ints, Floats]:
        """The row and the value of each term of the residuals."""
        terms = [(rows, mass * u[rows]) for rows, mass in self._masses]
        if not homogeneous:
            terms += [(rows, -source) for rows, source in self._sources]
        for fluxes in self._fluxes:
            if homogeneous:
                flux = fluxes.weight * (u[fluxes.i] - u[fluxes.j])
            else:
                flux = fluxes.weight * fluxes.drop(u) - fluxes.load
            terms += [(fluxes.i, flux), (fluxes.j, -flux)]
        rows, values = zip(*terms, strict=True)
        return np.hstack(rows), np.hstack(values)

    def _owners(self, rows: Ints) -> Ints:
        """`rows`, with each dependent one replaced by its owner."""
        dependent, owners = rows >= self.first_dependent, rows.copy()
        owners[dependent] = self.dependent.owner[rows[dependent] - self.first_dependent]
        return owners
