"""Krylov acceleration, for high orders and for systems on which cycles alone converge slowly."""

from collections import deque
from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg.blas import daxpy

from phifd._util.arrays import Floats
from phifd.schemes import System

Precondition = Callable[[Floats], Floats]

STEPS = 24  # between two restarts


def gcr(
    system: System, precondition: Precondition, rhs: Floats, size: float, kept: int = STEPS
) -> tuple[Floats, list[float]]:
    """`iterates` as a `stopping.Correct`."""
    norms = []
    for x, norm in iterates(system, precondition, rhs, kept):  # noqa: B007
        norms.append(norm)
        if norm <= size:
            break
    return x, norms


def iterates(
    system: System, precondition: Precondition, rhs: Floats, kept: int
) -> Iterator[tuple[Floats, float]]:
    """Generalised conjugate residuals: x and ‖W(b − Ax)‖, at zero and after each of `STEPS`.

    A step minimises that norm over the last `kept` directions, each of which takes two vectors.
    It updates x in place.
    """
    weights, x = system.row_weights, np.zeros_like(rhs)
    residual, earlier = weights * rhs, deque[tuple[Floats, Floats, float]](maxlen=kept - 1)
    yield x, system.norm(residual)
    for _ in range(STEPS):
        direction = precondition(residual / weights)
        image = system.apply(direction)
        image *= weights
        for old_direction, old_image, square in earlier:
            overlap = image @ old_image / square
            direction = daxpy(old_direction, direction, a=-overlap)  # in place
            image = daxpy(old_image, image, a=-overlap)
        if not 0 < (square := float(image @ image)) < np.inf:
            return
        step = residual @ image / square
        x, residual = daxpy(direction, x, a=step), daxpy(image, residual, a=-step)
        earlier.append((direction, image, square))
        yield x, system.norm(residual)
