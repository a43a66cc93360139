"""Owned and halo unknowns under MPI: their global numbering, and the halo exchange."""

from dataclasses import dataclass

import numpy as np

from phifd._util.arrays import Bools, Ints
from phifd._util.mpi import Ranks


@dataclass(frozen=True)
class Unknowns:
    """A rank's unknowns: a key that names each on all ranks, and whether this rank owns it."""

    ranks: Ranks
    keys: Ints
    owned: Bools

    def __getitem__(self, chosen: Ints | Bools) -> "Unknowns":
        return Unknowns(self.ranks, self.keys[chosen], self.owned[chosen])

    def numbered(self) -> tuple[Ints, Ints]:
        """Each unknown's global number; and each rank's first number, followed by the total."""
        starts = np.cumsum([0, *self.ranks.gather(np.count_nonzero(self.owned))])
        own = np.arange(starts[self.ranks.rank], starts[self.ranks.rank + 1])
        return self.complete(own), starts

    def complete(self, values: np.ndarray) -> np.ndarray:
        """The halo exchange: `values` of the owned unknowns, and the others' from their owners."""
        everything = np.empty(len(self.keys), dtype=values.dtype)
        everything[self.owned] = values
        everything[~self.owned] = fetch(
            self.ranks, self.keys[self.owned], values, self.keys[~self.owned]
        )
        return everything


def fetch(ranks: Ranks, keys: Ints, values: np.ndarray, wanted: Ints) -> np.ndarray:
    """The values of the `wanted` keys from the ranks that hold them; 0 for a key that none does.

    A request goes to each rank whose range of keys spans it: with slabs, to that neighbour alone.
    """
    order = np.argsort(keys, kind="stable")
    keys, values = keys[order], values[order]
    ranges = ranks.gather((keys[0], keys[-1]) if len(keys) else (0, -1))
    asked = [np.flatnonzero((wanted >= low) & (wanted <= high)) for low, high in ranges]
    answers = []
    for request in ranks.exchange([wanted[places] for places in asked]):
        found = np.searchsorted(keys, request)
        answers.append(np.where(keys[found] == request, values[found], 0))
    result = np.zeros(len(wanted), dtype=values.dtype)
    for places, answer in zip(asked, ranks.exchange(answers), strict=True):
        result[places] += answer
    return result
