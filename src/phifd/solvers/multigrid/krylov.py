"""Krylov acceleration, for systems on which cycles alone converge slowly."""

from collections.abc import Callable

import numpy as np

from phifd.arrays import Floats
from phifd.schemes import System

_DIRECTIONS = 20  # kept between restarts; each takes two vectors


def gcr(
    system: System, precondition: Callable[[Floats], Floats], rhs: Floats, size: float
) -> tuple[Floats, list[float]]:
    """Generalised conjugate residuals, a `stopping.Correct`: each step minimises ‖W(b − Ax)‖."""
    weights = system.row_weights
    x, residual = np.zeros_like(rhs), weights * rhs
    norms = [float(np.linalg.norm(residual))]
    kept: list[tuple[Floats, Floats]] = []
    while norms[-1] > size and len(kept) < _DIRECTIONS:
        direction = precondition(residual / weights)
        image = weights * system.apply(direction)
        for old_direction, old_image in kept:
            overlap = image @ old_image
            direction -= overlap * old_direction
            image -= overlap * old_image
        if not 0 < (length := np.linalg.norm(image)) < np.inf:
            break
        kept.append((direction / length, image / length))
        step = residual @ kept[-1][1]
        x += step * kept[-1][0]
        residual -= step * kept[-1][1]
        norms.append(float(np.linalg.norm(residual)))
    return x, norms
