"""The generalised conjugate residual method (GCR), with a multigrid cycle as its preconditioner.

It serves high orders, and systems on which cycles alone converge slowly.
"""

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
    """Run `iterates` until ‖W(b − Ax)‖ ≤ `size`. Returns x and the norms, as `stopping.Correct`."""
    norms = []
    for x, norm in iterates(system, precondition, rhs, kept):  # noqa: B007
        norms.append(norm)
        if norm <= size:
            break
    return x, norms


def iterates(
    system: System, precondition: Precondition, rhs: Floats, kept: int
) -> Iterator[tuple[Floats, float]]:
    """Yield GCR's iterate x and ‖W(b − Ax)‖, at x = 0 and after each of at most `STEPS` steps.

    With the weighted residual r = W(b − Ax), a step is

        p = M⁻¹W⁻¹r,  q = WAp              the direction and its image
        p −= βⱼpⱼ,  q −= βⱼqⱼ              with βⱼ = q·qⱼ/qⱼ·qⱼ, for each earlier direction j
        x += αp,  r −= αq                  with α = r·q/q·q

    It minimises ‖r‖ over the last `kept` directions. x is updated in place.

    Source: Eisenstat, Elman and Schultz, Variational iterative methods for nonsymmetric systems of
    linear equations, SIAM J. Numer. Anal. 20 (1983).
    """
    weights = system.row_weights
    x = np.zeros_like(rhs)
    residual = weights * rhs
    earlier: deque[tuple[Floats, Floats, float]] = deque(maxlen=kept - 1)
    yield x, system.norm(residual)
    for _ in range(STEPS):
        direction = precondition(residual / weights)
        image = system.apply(direction)
        image *= weights
        for old_direction, old_image, square in earlier:
            beta = image @ old_image / square
            direction = daxpy(old_direction, direction, a=-beta)  # in place
            image = daxpy(old_image, image, a=-beta)
        square = float(image @ image)
        if not 0 < square < np.inf:  # a breakdown
            return
        alpha = residual @ image / square
        x = daxpy(direction, x, a=alpha)
        residual = daxpy(image, residual, a=-alpha)
        earlier.append((direction, image, square))
        yield x, system.norm(residual)
