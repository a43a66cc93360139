"""Richardson's estimate of the error, from solutions on grids of spacing h, 2h and 4h."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from phifd.arrays import Bools, Floats
from phifd.errors import warn
from phifd.problem import Grid

RTOL = 1e-10  # of the solves, whose own error must not show in the differences
_ROUNDING = 1e-9  # relative differences below this have no order
_TRUSTED_ORDERS = (0.5, 2.0)
_LOW_ORDER, _LARGE_ERROR = 1.0, 0.05


@dataclass(frozen=True)
class Estimate:
    """Relative errors at the inside nodes, and the order observed in `l2` if there is one."""

    l2: float
    linf: float
    order: float | None


def coarsened(grid: Grid) -> Grid:
    """Every other node, and as many more as it takes to reach beyond the last."""
    axes = [x[::2] if len(x) % 2 else np.append(x[::2], x[-1] + grid.h) for x in grid.axes]
    return Grid(tuple(axes), 2 * grid.h)


def richardson(fine: Floats, middle: Floats, coarse: Floats) -> Estimate:
    """If the error is C·hᵖ, successive differences fall by 2ᵖ, and the last is (2ᵖ − 1)·C·hᵖ."""
    scale = np.nanmax(np.abs(fine)) or 1.0
    last, before = _difference(fine, middle) / scale, _difference(middle, coarse) / scale

    def extrapolate(norm: Callable[[Floats], float]) -> tuple[float, float | None]:
        size = norm(fine[~np.isnan(fine)] / scale) or 1.0
        if min(norm(last), norm(before)) < _ROUNDING * size:
            return float(norm(last) / size), None
        order = float(np.log2(norm(before) / norm(last)))
        return float(norm(last) / size / (2 ** np.clip(order, *_TRUSTED_ORDERS) - 1)), order

    l2, order = extrapolate(lambda v: np.sqrt(np.mean(v**2)))
    linf, _ = extrapolate(lambda v: np.abs(v).max())
    if _topology(~np.isnan(fine)) != _topology(~np.isnan(middle)):
        unresolved("with half as many cells it has other pieces or holes")
    elif l2 > _LARGE_ERROR:
        unresolved(f"the error is about {l2:.0%}")
    elif order is not None and order < _LOW_ORDER:
        unresolved(f"the observed order is {order:.1f}, as thin parts or rough data cause")
    return Estimate(l2, linf, order)


def unresolved(sign: str) -> None:
    warn(f"the grid does not resolve the shape: {sign}; raise n before you trust an estimate")


def _difference(fine: Floats, coarse: Floats) -> Floats:
    """At the inside nodes that two grids share."""
    shared = fine[(slice(None, None, 2),) * fine.ndim]
    difference = shared - coarse[tuple(map(slice, shared.shape))]
    return difference[~np.isnan(difference)]


def _topology(inside: Bools) -> list[int]:
    """How many pieces the domain has, and how many what is around it."""
    touching, padded = np.ones((3,) * inside.ndim), np.pad(inside, 1)
    return [ndimage.label(part, touching)[1] for part in (padded, ~padded)]
