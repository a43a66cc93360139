"""Points of the boundary {φ = 0} and its normals, from values of φ alone.

Points are arrays of shape (dim, count), so that `phi(*points)` evaluates φ at them. No result
depends on the scale of φ by more than rounding.
"""

import itertools
from collections.abc import Callable

import numpy as np

from phifd._util.arrays import Floats
from phifd.errors import RunError
from phifd.geometry.field import describe

LevelSet = Callable[..., Floats]

_EPSILON = np.finfo(float).eps
_INTERPOLATIONS = 50  # steps, after which the root finder only bisects
_NEWTON_STEPS = 12
_LAST_STEP = 1e-6  # as a share of h; Newton's method squares it, which leaves about rounding
_CONVERGED = 1e-8  # φ changes sign within this share of h from a projected point
_DIFFERENCE = 1e-3  # the step of central differences, as a share of h
_REACHES = (0.5, 1, 2, 4)  # cells from a point, at which `project` looks for the other side


def crossing(
    phi: LevelSet, inner: Floats, outer: Floats, tolerance: float | None = None
) -> tuple[Floats, Floats]:
    """Where φ < 0 ends between each `inner` point and its `outer` one: the share and the point.

    This is Chandrupatla's method (1997): inverse quadratic interpolation where the last three
    values allow it, and bisection otherwise. It stops at `tolerance`, a share of the way, or else
    at the rounding of the coordinates. That takes about 8 evaluations of a smooth φ, and 50 of one
    that jumps. Zero counts as outside.
    """
    count = inner.shape[1]
    if not count:
        return np.empty(0), inner
    # The root lies between a, the latest point, and b. Their rows are φ, the share of the way
    # and the coordinates.
    a = np.vstack([phi(*inner), np.zeros(count), inner])
    b = np.vstack([phi(*outer), np.ones(count), outer])
    if (a[0] >= 0).any() or (b[0] < 0).any():
        raise RunError("φ gave two different signs at one point; it must be a function")
    rounding = 2 * _EPSILON * (np.abs(inner).max(axis=0) / np.abs(outer - inner).max(axis=0) + 1)
    roots, pending, share = np.empty_like(a), np.arange(count), a[0] / (a[0] - b[0])
    for step in itertools.count():
        # Rounding makes a smooth φ exactly zero along a short stretch, whose end does not matter.
        width = tolerance or np.where((a[0] == 0) | (b[0] == 0), 32 * rounding, rounding)
        least = width / 2 / np.abs(b[1] - a[1])
        if (done := least >= 0.5).any():
            roots[:, pending[done]] = _along(a, b, a[0] / (a[0] - b[0]))[:, done]
            if done.all():
                break
            rest, state = np.flatnonzero(~done), (pending, a, b, share, least, rounding)
            pending, a, b, share, least, rounding = (x.take(rest, axis=-1) for x in state)
        new = _along(a, b, np.minimum(np.maximum(share, least), 1 - least))
        new[0] = phi(*new[2:])
        same = (new[0] < 0) == (a[0] < 0)
        a, b, replaced = new, np.where(same, b, a), np.where(same, a[:2], b[:2])
        if step < _INTERPOLATIONS and (a[0] != replaced[0]).any():
            share = _interpolated(a[:2], b[:2], replaced)
        else:
            share = np.full(len(pending), 0.5)
    return roots[1].clip(0, 1), roots[2:]


def normal(phi: LevelSet, points: Floats, h: float) -> Floats:
    """The outward unit normal ∇φ/|∇φ|, by central differences. It is zero where φ is level."""
    return _slope(phi, points, h)[0]


def gradient(phi: LevelSet, points: Floats, step: float) -> Floats:
    """∇φ, by central differences that reach `step` to each side."""
    steps = step * np.eye(len(points))
    probes = points[:, None] + np.hstack([steps, -steps])[:, :, None]
    ahead, behind = phi(*probes.reshape(len(points), -1)).reshape(2, *points.shape)
    return (ahead - behind) / (2 * step)


def project(phi: LevelSet, points: Floats, h: float) -> Floats:
    """p(x): a point of the boundary near each of `points`, which are within a few cells of it.

    Newton's steps x ← x − φ∇φ/|∇φ|², each at most h long, come close to the nearest point. Where
    they do not converge, as on a φ that jumps, the nearest root along the grid's axes and
    diagonals stands in.
    """
    moved, across, pending = points.copy(), np.zeros_like(points), np.arange(points.shape[1])
    for _ in range(_NEWTON_STEPS):
        if not len(pending):
            break
        at = moved[:, pending]
        direction, slope = _slope(phi, at, h)
        distance = np.divide(phi(*at), slope, out=np.zeros_like(slope), where=slope > 0)
        moved[:, pending] = at - distance.clip(-h, h) * direction
        across[:, pending] = _CONVERGED * h * direction
        pending = pending[np.abs(distance) > _LAST_STEP * h]
    if moved.size and (lost := (phi(*moved - across) >= 0) | (phi(*moved + across) < 0)).any():
        moved[:, lost] = _nearest_root(phi, points[:, lost], h)
    return moved


def _along(a: Floats, b: Floats, share: Floats) -> Floats:
    """a + share·(b − a), in a form that gives the middle exactly."""
    return (a + b) / 2 + (share - 0.5) * (b - a)


def _interpolated(*points: Floats) -> Floats:
    """Where to look for the root next, as a share of the way from the first point to the next."""
    (fa, a), (fb, b), (fc, c) = points
    with np.errstate(all="ignore"):
        run, rise = (a - b) / (c - b), (fa - fb) / (fc - fb)
        monotone = (rise**2 < run) & ((1 - rise) ** 2 < 1 - run)
        near, far = fa / (fb - fa) * (fc / (fb - fc)), fa / (fc - fa) * (fb / (fc - fb))
        return np.where(monotone, near + (c - a) / (b - a) * far, 0.5)


def _slope(phi: LevelSet, points: Floats, h: float) -> tuple[Floats, Floats]:
    """The direction and the length of ∇φ."""
    slope = gradient(phi, points, _DIFFERENCE * h)
    length = np.hypot.reduce(np.abs(slope))  # squares could overflow
    return slope / np.where(length > 0, length, 1), length


def _nearest_root(phi: LevelSet, points: Floats, h: float) -> Floats:
    """The nearest point of the boundary on the rays along the axes and the diagonals."""
    rays = np.transpose([r for r in itertools.product([-1, 0, 1], repeat=len(points)) if any(r)])
    rays = np.hstack([reach * h * rays / np.linalg.norm(rays, axis=0) for reach in _REACHES])
    starts, ends = points.repeat(rays.shape[1], axis=1), np.tile(rays, points.shape[1])
    ends += starts
    inside = phi(*starts) < 0
    crosses = inside != (phi(*ends) < 0)
    roots = np.full_like(starts, np.inf)
    inner, outer = np.where(inside, [starts, ends], [ends, starts])[..., crosses]
    roots[:, crosses] = crossing(phi, inner, outer)[1]
    distances = np.linalg.norm(roots - starts, axis=0).reshape(-1, rays.shape[1])
    if (lost := np.isinf(distances).all(axis=1)).any():
        raise RunError(f"no boundary was found near {describe(points[:, lost.argmax()])}; raise n")
    return roots[:, np.arange(points.shape[1]) * rays.shape[1] + distances.argmin(axis=1)]
