"""Several places in the `where` of one part, and a place that is empty."""

import re
from dataclasses import dataclass

import numpy as np

from phifd._util.arrays import Bools, Floats
from phifd.errors import InputError
from phifd.problem.boundary_conditions import Where

_WORD = r"[-#.\w]+"


@dataclass(frozen=True)
class AnyOf:
    """The indicator function of a union of places."""

    places: tuple[Where, ...]

    @property
    def may_be_empty(self) -> bool:
        """Whether it is known to hold nowhere, which is then no mistake."""
        return all(getattr(place, "may_be_empty", False) for place in self.places)

    @property
    def aligned(self) -> bool:
        """Whether its edges lie only on those of voxels or of the box."""
        return all(getattr(place, "aligned", False) for place in self.places)

    def __call__(self, *point: Floats) -> Bools:
        holds = np.zeros(np.broadcast_shapes(*map(np.shape, point)), dtype=bool)
        for place in self.places:
            answer = np.asarray(place(*point))
            if not ((answer == 0) | (answer == 1)).all():
                raise InputError("each place in a where must be true or false at each point")
            holds |= answer != 0
        return holds


NOWHERE = AnyOf(())


def listed(where: object) -> list[object] | None:
    """The places in a list of them, or in a text such as "xmin,xmax" or "xmin or xmax"."""
    if isinstance(where, list | tuple | set | frozenset):
        return list(where) or None
    if isinstance(where, str):
        words = re.split(r"\s*,\s*|\s+or\s+", where.strip())
        if len(words) > 1 and all(re.fullmatch(_WORD, word) for word in words):
            return list(words)
    return None
