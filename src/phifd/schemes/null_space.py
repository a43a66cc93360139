"""The null space of a pure Neumann problem: a constant on each connected piece of the domain.

A piece with no Dirichlet or Robin condition and no term cu is called *free*. Its equations have a
solution only if its sources and fluxes sum to 0. That is the compatibility condition, which
discrete data never quite meet. So we solve Au + λV = b, where V holds the volumes and λ is a
Lagrange multiplier, and take the u whose mean is 0. See Bochev and Lehoucq, On the finite element
solution of the pure Neumann problem, SIAM Review 47 (2005).

No solver needs to know. One diagonal entry of each piece, its *pin*, is raised, which makes A
non-singular. With the right λ the solution is 0 there, and so also solves the unpinned system.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from phifd._util.arrays import Bools, Floats, Ints
from phifd._util.mpi import ALONE, Ranks
from phifd.errors import InputError, warn
from phifd.geometry.field import describe
from phifd.schemes.unknowns import Unknowns

PIN = 0.1  # as a fraction of an edge's weight; a weak pin disturbs a multigrid least
# Limits on the imbalance of a piece: its net source over the sum of the sources' magnitudes.
_IMPOSSIBLE = 0.2  # beyond this the problem is refused
_HARMLESS = 1e-3  # below this it is put down to quadrature, without a warning
_QUADRATURE = 20  # and so it is below this over m², on a piece that is m cells across
_ROUNDING = 1e-9  # data that are this small against all the rest count as none


def linked(label: Ints, first: Ints, second: Ints) -> Ints:
    """`label` renumbered, after merging each label in `first` with its partner in `second`."""
    from scipy.sparse.csgraph import connected_components

    size = int(max(part.max(initial=0) for part in (label, first, second))) + 1
    first, second = (end[first != second] for end in (first, second))
    graph = sparse.coo_array((np.ones(len(first)), (first, second)), (size, size))
    return connected_components(graph, directed=False)[1][label]


@dataclass(frozen=True, eq=False)
class NullSpace:
    """The free pieces among a system's unknowns. On several ranks, each holds its own unknowns.

    Attributes
    ----------
    count : how many free pieces there are, which is the dimension of the null space
    label : for each unknown its piece, counted from 1; 0 if it is on no free piece
    volumes : for each unknown, the factor of f in its equation
    pinned, owned : which unknowns are pins, and which are this rank's own and count in sums
    places : a point of each piece, for messages
    compatible : whether λV has been subtracted from the right-hand side yet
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
        fixed: Bools | Ints,
        volumes_of: Callable[[], Floats],
        point: Callable[[Ints], ArrayLike],
        unknowns: Unknowns | None = None,
    ) -> "NullSpace | None":
        """The null space, or None if the matrix is non-singular.

        Parameters
        ----------
        label : the connected component of each unknown
        fixed : the unknowns with a Dirichlet, Robin or cu term, which leaves no constant free
        volumes_of : gives `volumes`; it is called only if there is a null space
        point : gives the coordinates of some unknowns, as an array (dim, count)
        unknowns : under MPI, which of them this rank owns
        """
        ranks = unknowns.ranks if unknowns else ALONE
        if unknowns and ranks.size > 1:
            label = _across_ranks(label, unknowns)
        size = int(ranks.max(label.max(initial=0))) + 1
        non_singular = ranks.sum(np.bincount(label[fixed], minlength=size)) > 0
        if non_singular.all():
            return None
        owned = unknowns.owned if unknowns else np.ones(len(label), dtype=bool)
        volumes = volumes_of() * owned
        free = ~non_singular & (ranks.sum(np.bincount(label, volumes, size)) > 0)
        count = int(free.sum())
        if not count:
            return None
        label = (free.cumsum() * free).astype(np.int32)[label]

        # The pin is the unknown with the largest volume, and of equals the one nearest the middle.
        members = np.flatnonzero(label)
        off_middle = np.abs(members * ((2 - 1e-3) / max(len(label) - 1, 1)) - 1)
        score = volumes[members] * (1 - 1e-6 * off_middle)
        best, choice = np.zeros(count + 1), np.zeros(count + 1, dtype=np.intp)
        np.maximum.at(best, label[members], score)
        tops = members[score == best[label[members]]]
        choice[label[tops]] = tops
        # Of the ranks that have a part of a piece, the one with the best candidate pins it.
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
        own = self._own_members
        return self.ranks.sum(np.bincount(self.label[own], values[own], self.count + 1))[1:]

    @cached_property
    def _own_members(self) -> Ints:
        """This rank's unknowns on free pieces. If those are closed pores, that is a small part."""
        return np.flatnonzero((self.label > 0) & self.owned)

    def spread(self, by_piece: Floats) -> Floats:
        """For each unknown, the value of its piece, or 0."""
        return np.concatenate([[0], by_piece])[self.label]

    def centred(self, x: Floats) -> Floats:
        """`x` less its mean on each piece."""
        volume = self.sums(self.volumes).clip(min=np.finfo(float).tiny)
        return self._less(x, self.sums(self.volumes * x) / volume)

    def made_compatible(
        self, rhs: Floats, magnitudes: Floats, multiplier: Floats | None = None
    ) -> tuple["NullSpace", Floats]:
        """Enforce the compatibility condition on each free piece, by subtracting λV from `rhs`.

        Data that are far from compatible give a warning or an error.

        Parameters
        ----------
        magnitudes : for each unknown, the sum of the magnitudes of the terms in its `rhs`
        multiplier : λ for each piece; by default Σb/ΣV, which is right for a symmetric matrix

        Returns
        -------
        The updated null space and right-hand side.
        """
        volume = self.sums(self.volumes)
        if multiplier is None:
            multiplier = self.sums(rhs) / volume
        noise = _ROUNDING * self.ranks.sum(magnitudes.sum()) + np.finfo(float).tiny
        imbalance = np.abs(multiplier) * volume / np.maximum(self.sums(magnitudes), noise)
        across = self.sums(self.volumes > 0) ** (1 / self.dim)
        allowed = np.clip(_QUADRATURE / across**2, _HARMLESS, _IMPOSSIBLE)
        if (imbalance > allowed).any():
            worst = np.argmax(np.where(imbalance > allowed, imbalance, 0))
            cause = (
                f"the piece of the domain at {self.places[worst]} has no Dirichlet or Robin "
                "condition and no term cu, so its sources and fluxes must sum to 0, but "
                f"{min(imbalance[worst], 1):.1%} of them are left over"
            )
            if imbalance[worst] > _IMPOSSIBLE:
                raise InputError(f"the problem is singular and has no solution: {cause}")
            shift = -multiplier[worst]
            warn(f"the data are incompatible: {cause}; f is shifted by {shift:.3g} there")
        return replace(self, compatible=True), self._less(rhs, multiplier, self.volumes)

    def _less(self, values: Floats, constants: Floats, factor: Floats | None = None) -> Floats:
        """`values` less the constant of each one's piece, times `factor`."""
        members, result = np.flatnonzero(self.label), values.copy()
        own = constants[self.label[members] - 1]
        result[members] -= own if factor is None else own * factor[members]
        return result


def _across_ranks(label: Ints, unknowns: Unknowns) -> Ints:
    """The global connected components, from each rank's local `label`."""
    ranks = unknowns.ranks
    starts = np.cumsum([1, *ranks.gather(label.max(initial=0) + 1)])
    own = label + starts[ranks.rank]
    theirs = unknowns.complete(own[unknowns.owned])  # 0 where no rank owns the unknown
    pairs = np.array([own, theirs])[:, (theirs > 0) & (theirs != own)]
    first, second = np.hstack(ranks.gather(np.unique(pairs, axis=1)))
    return linked(np.arange(starts[-1]), first, second)[own]
