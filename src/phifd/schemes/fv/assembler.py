"""The fluxes of a finite volume scheme: its matrix, and afterwards its totals by part."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from phifd._util.arrays import Floats, Ints
from phifd.geometry.cut_cells.cells import Table
from phifd.problem.boundary_conditions import Part
from phifd.schemes.answer import BoundaryFluxes
from phifd.schemes.fd import GridSystem


@dataclass(frozen=True, eq=False)
class Flows(Table):
    """Each carries weight × (u at `source` − u at `sink`) − load from the one to the other.

    It loses flow × (drop + resistance × flow) of energy, where the drop is that difference of u
    less `level`, and counts only if `level` is not NaN.
    """

    source: Ints
    sink: Ints
    weight: Floats
    load: Floats
    level: Floats
    resistance: Floats


@dataclass(eq=False)
class Ledger:
    """Flows between accounts, in the units of h² times an equation.

    The first `size` accounts are the unknowns. Then each part of the boundary has one, at which u
    is 0. What such an account fails to balance is the flux through its part.
    """

    size: int
    parts: tuple[Part, ...]
    conductors: dict[str, Ints]  # the unknowns of each floating part
    known_energy: float = 0.0
    _flows: list[Flows] = field(default_factory=list)
    _income: list[tuple[Ints, Floats]] = field(default_factory=list)

    def flow(
        self,
        source: Ints,
        sink: Ints,
        weight: ArrayLike,
        load: ArrayLike = 0,
        level: ArrayLike = np.nan,
        resistance: ArrayLike = 0,
    ) -> None:
        numbers = (np.asarray(x, dtype=float) for x in (weight, load, level, resistance))
        self._flows.append(Flows(*np.broadcast_arrays(source, sink, *numbers)))

    def earn(self, accounts: Ints, income: Floats) -> None:
        """Add what comes from no other account: the sources in the cubes."""
        self._income.append((accounts, income))

    def entries(self) -> tuple[Ints, Ints, Floats]:
        """The rows, columns and values that the flows put in the matrix of all accounts."""
        flows = [part[part.weight != 0] for part in self._flows]
        p, q, w = (np.concatenate([getattr(f, key) for f in flows]) for key in _LINK)
        return np.hstack([p, q, p, q]), np.hstack([p, q, q, p]), np.hstack([w, w, -w, -w])

    def loads(self) -> tuple[Ints, Floats]:
        """The terms of the right side, and the account of each."""
        flows = [part for part in self._flows if part.load.any()]
        terms = self._income + [(f.source, f.load) for f in flows]
        terms += [(f.sink, -f.load) for f in flows]
        return np.hstack([term[0] for term in terms]), np.hstack([term[1] for term in terms])

    def balance(self, system: GridSystem, x: Floats) -> BoundaryFluxes:
        """The totals of the solution `x`."""
        domain, count = system.domain, len(self.parts)
        h, u = domain.grid.h, np.concatenate([x, np.zeros(count)])
        rows, columns, values = self.entries()
        own = (rows >= self.size) & (columns < self.size)
        matrix = sparse.csr_array(
            (values[own], (rows[own] - self.size, columns[own])), shape=(count, self.size)
        )
        accounts, loads = self.loads()
        fluxes = matrix @ x - np.bincount(accounts, loads, len(u))[self.size :]

        # Next to a Dirichlet part, a slight error of u is a large one of the flow. The rest of the
        # cube's equation tells that flow better.
        held = np.array([part.kind == "dirichlet" for part in self.parts])
        shares = sparse.diags_array(1.0 * held) @ matrix
        totals = shares.sum(axis=0)
        residual = h**2 * (system.apply(x) - system.rhs)
        fluxes += shares @ np.divide(residual, totals, out=np.zeros(self.size), where=totals != 0)

        energy = self.known_energy + system.operator.energy(system.to_nodes(x))
        for flows in self._flows:
            difference = u[flows.source] - u[flows.sink]
            flow = flows.weight * difference - flows.load
            drop = np.nan_to_num(difference - flows.level)
            energy += float(flow @ (drop + flows.resistance * flow))

        unit = h ** (domain.grid.dim - 2)
        return BoundaryFluxes(
            {part.name: float(unit * flux) for part, flux in zip(self.parts, fluxes, strict=True)},
            float(unit * energy),
            {name: x[unknowns] for name, unknowns in self.conductors.items()},
        )


_LINK = ("source", "sink", "weight")
