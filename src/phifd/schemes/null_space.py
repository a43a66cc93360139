"""Pieces of a domain on which u is determined only up to a constant.

Such a free piece has no Dirichlet or Robin condition and no term cu. Its equations have a solution
only if its sources and fluxes balance, which discrete ones do not quite. So we solve Au + λV = b,
where V holds the volumes and λ is one more unknown, and take the u whose mean is 0.

No solver needs to know. One diagonal entry of each piece, its pin, is raised, which makes A
regular. With the right λ the solution is 0 at the pin, and so it also solves the system without.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from phifd._aliases import keep_old_names
from phifd._util.arrays import Bools, Floats, Ints
from phifd._util.mpi import ALONE, Ranks
from phifd.errors import InputError, warn
from phifd.geometry.field import describe
from phifd.schemes.unknowns import Unknowns

PIN = 0.1  # as a share of an edge's weight; a weak pin disturbs a multigrid least
# Net source over gross. Beyond the first there is no solution; the second is left to quadrature.
_IMPOSSIBLE, _HARMLESS = 0.2, 1e-3
_ROUNDING = 1e-9  # data that are this small against all the rest count as none
_QUADRATURE = 20  # on a coarse grid it may leave this over the square of the piece's cells across


def linked(label: Ints, first: Ints, second: Ints) -> Ints:
    """New labels, in which the pieces with the labels `first` and `second` are one."""
    from scipy.sparse.csgraph import connected_components

    size = int(max(part.max(initial=0) for part in (label, first, second))) + 1
    first, second = (end[first != second] for end in (first, second))
    graph = sparse.coo_array((np.ones(len(first)), (first, second)), (size, size))
    return connected_components(graph, directed=False)[1][label]


@keep_old_names
@dataclass(frozen=True, eq=False)
class NullSpace:
    """The free pieces among a system's unknowns. On several ranks, each holds its own unknowns.

    Attributes
    ----------
    label : for each unknown its piece, counted from 1; 0 if it is on no free piece
    volumes : for each unknown, the factor of f in its equation
    pinned, owned : which unknowns are pins, and which are this rank's own and count in sums
    places : a point of each piece, for messages
    compatible : whether λV has been taken off the right side yet
    """

    count: int
    label: Ints
    volumes: Floats
    pinned: Bools
    owned: Bools
    places: list[str]
    dim: int
    ranks: Ranks = ALONE
    compatible: bool = False

    @classmethod
    def find(
        cls,
        label: Ints,
        anchored: Bools | Ints,
        volumes_of: Callable[[], Floats],
        point: Callable[[Ints], ArrayLike],
        unknowns: Unknowns | None = None,
    ) -> "NullSpace | None":
        """The pieces of `label` that hold no `anchored` unknown, if there are any.

        `point` gives the coordinates of unknowns, as an array (dim, count).
        """
        ranks = unknowns.ranks if unknowns else ALONE
        if unknowns and ranks.size > 1:
            label = _across_ranks(label, unknowns)
        size = int(ranks.max(label.max(initial=0))) + 1
        held = ranks.sum(np.bincount(label[anchored], minlength=size)) > 0
        if held.all():
            return None
        owned = unknowns.owned if unknowns else np.ones(len(label), dtype=bool)
        volumes = volumes_of() * owned
        free = ~held & (ranks.sum(np.bincount(label, volumes, size)) > 0)
        if not (count := int(free.sum())):
            return None
        label = (free.cumsum() * free)[label]

        # The pin is the unknown with the largest volume, and of equals the one nearest the middle.
        merit = volumes * (1 - 1e-6 * np.abs(np.linspace(-1, 1 - 1e-3, len(label))))
        best, choice = np.zeros(count + 1), np.zeros(count + 1, dtype=np.intp)
        np.maximum.at(best, label, merit)
        tops = np.flatnonzero(merit == best[label])
        choice[label[tops]] = tops
        mine = 1 + np.flatnonzero(np.argmax(ranks.gather(best[1:]), axis=0) == ranks.rank)
        pinned = np.zeros(len(label), dtype=bool)
        pinned[choice[mine]] = True
        points = np.asarray(point(choice[mine]))
        named = dict(zip(mine.tolist(), map(describe, points.T), strict=True))
        named = {piece: place for part in ranks.gather(named) for piece, place in part.items()}
        places = [named[piece] for piece in range(1, count + 1)]
        return cls(count, label, volumes, pinned, owned, places, len(points), ranks)

    def __getitem__(self, chosen: Bools | Ints) -> "NullSpace":
        keys = ("label", "volumes", "pinned", "owned")
        return replace(self, **{key: getattr(self, key)[chosen] for key in keys})

    def sums(self, values: Floats | Bools) -> Floats:
        """The sum over each piece."""
        return self.ranks.sum(np.bincount(self.label, values * self.owned, self.count + 1))[1:]

    def spread(self, by_piece: Floats) -> Floats:
        """For each unknown, the value of its piece, or 0."""
        return np.concatenate([[0], by_piece])[self.label]

    def centred(self, x: Floats) -> Floats:
        """`x` less its mean on each piece."""
        volume = self.sums(self.volumes).clip(min=np.finfo(float).tiny)
        return x - self.spread(self.sums(self.volumes * x) / volume)

    def made_compatible(
        self, rhs: Floats, gross: Floats, surplus: Floats | None = None
    ) -> tuple["NullSpace", Floats]:
        """These pieces in balance, and b − λV. λ is `surplus`, or that of a symmetric matrix.

        `gross` holds the magnitudes of the terms of b. Data that are far from balance are reported.
        """
        volume = self.sums(self.volumes)
        surplus = self.sums(rhs) / volume if surplus is None else surplus
        noise = _ROUNDING * self.ranks.sum(gross.sum()) + np.finfo(float).tiny
        share = np.abs(surplus) * volume / np.maximum(self.sums(gross), noise)
        across = self.sums(self.volumes > 0) ** (1 / self.dim)
        allowed = np.clip(_QUADRATURE / across**2, _HARMLESS, _IMPOSSIBLE)
        if (share > allowed).any():
            worst = np.argmax(np.where(share > allowed, share, 0))
            cause = (
                f"the piece of the domain at {self.places[worst]} has no Dirichlet or Robin "
                "condition and no term cu, so its sources and fluxes must sum to 0, but "
                f"{min(share[worst], 1):.1%} of them are left over"
            )
            if share[worst] > _IMPOSSIBLE:
                raise InputError(f"the problem is singular and has no solution: {cause}")
            warn(f"the data are incompatible: {cause}; f is shifted by {-surplus[worst]:.3g} there")
        return replace(self, compatible=True), rhs - self.spread(surplus) * self.volumes


def _across_ranks(label: Ints, unknowns: Unknowns) -> Ints:
    """Labels that all ranks share, from each rank's own."""
    ranks = unknowns.ranks
    starts = np.cumsum([1, *ranks.gather(label.max(initial=0) + 1)])
    own = label + starts[ranks.rank]
    theirs = unknowns.complete(own[unknowns.owned])  # 0 where no rank owns the unknown
    pairs = np.array([own, theirs])[:, (theirs > 0) & (theirs != own)]
    first, second = np.hstack(ranks.gather(np.unique(pairs, axis=1)))
    return linked(np.arange(starts[-1]), first, second)[own]
