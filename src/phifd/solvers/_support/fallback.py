"""A solver that is replaced by another whenever it fails."""

import functools
from collections.abc import Callable, Iterator
from typing import TypeVar

from phifd.errors import RunError
from phifd.solvers._support.result import Solve

Returned = TypeVar("Returned")
SetUp = Callable[[], Solve]


def first_that_works(set_ups: Iterator[SetUp]) -> Solve:
    """Set up the first solver. If its set-up or a solve fails, the next replaces it for good."""
    prepared = functools.cache(next(set_ups))

    def attempt(task: Callable[[Solve], Returned]) -> Returned:
        nonlocal prepared
        while True:
            try:
                return task(prepared())
            except RunError:
                following = next(set_ups, None)
                if following is None:
                    raise
            prepared = functools.cache(following)

    attempt(lambda solve: None)
    return lambda rhs: attempt(lambda solve: solve(rhs))
