"""Points and normals of the boundary {φ = 0}, from values of φ alone.

| Function | Finds φ = 0 | By |
|---|---|---|
| `crossing` | between a point inside and one outside | Chandrupatla's method |
| `project` | near a point, in no given direction | Newton's method along ∇φ |
| `secant_distance` | along a normal, from a point within O(h²) of it | one secant step |
| `bisect` | as `crossing` does, but for any yes-or-no condition | bisection |

Points are arrays of shape (dim, count), so that `phi(*points)` evaluates φ at them. No result
depends on the scale of φ by more than rounding.
"""

import itertools
from collections.abc import Callable

import numpy as np

from phifd._util.arrays import Bools, Floats
from phifd.errors import RunError
from phifd.geometry.field import Function, describe, gradient
from phifd.geometry.grid import neighbour_offsets

_EPSILON = np.finfo(float).eps
_INTERPOLATIONS = 50  # steps, after which `crossing` only bisects
_PROJECTION_STEPS = 12

# These lengths are in units of h.
_LAST_STEP = 1e-6  # after a Newton step this short, the error is about rounding
_CONVERGED = 1e-8  # φ changes sign within this distance of a projected point
_DIFFERENCE = 1e-3  # the step of central differences
_RAY_LENGTHS = (0.5, 1, 2, 4)  # at which `project` looks for the other side
_SECANT_BASE = 0.01
_LONGEST_SECANT_STEP = 0.2


def crossing(
    phi: Function, inner: Floats, outer: Floats, tolerance: float | None = None
) -> tuple[Floats, Floats]:
    """The root of φ on each segment from `inner` to `outer`, by Chandrupatla's method.

    It takes inverse quadratic interpolation where the last three values allow it, and bisection
    otherwise (T. R. Chandrupatla, Adv. Eng. Softw. 28, 1997). That is about 8 evaluations of a
    smooth φ, and 50 of one that jumps. It is written by hand because SciPy's vectorised root
    finder is slower, and this runs on every cut edge.

    Parameters
    ----------
    inner, outer : points with φ < 0 and with φ ≥ 0
    tolerance : in θ; by default, the rounding error of the coordinates

    Returns
    -------
    theta : the fraction of each segment at which the root lies
    points : the roots
    """
    count = inner.shape[1]
    if not count:
        return np.empty(0), inner
    # The root lies between a, the latest point, and b. Their rows are φ, θ and the coordinates.
    a = np.vstack([phi(*inner), np.zeros(count), inner])
    b = np.vstack([phi(*outer), np.ones(count), outer])
    if (a[0] >= 0).any() or (b[0] < 0).any():
        raise RunError("φ gave two different signs at one point; it must be a function")
    rounding = 2 * _EPSILON * (np.abs(inner).max(axis=0) / np.abs(outer - inner).max(axis=0) + 1)
    roots, pending = np.empty_like(a), np.arange(count)
    t = a[0] / (a[0] - b[0])  # the next point is a + t(b − a)
    for step in itertools.count():
        # Rounding makes a smooth φ exactly zero along a short stretch, whose end does not matter.
        width = tolerance or np.where((a[0] == 0) | (b[0] == 0), 32 * rounding, rounding)
        least_t = width / 2 / np.abs(b[1] - a[1])
        done = least_t >= 0.5
        if finished := np.count_nonzero(done):
            roots[:, pending[done]] = _between(a, b, a[0] / (a[0] - b[0]))[:, done]
            if finished == len(done):
                break
            rest = np.flatnonzero(~done)
            a, b = a.take(rest, axis=1), b.take(rest, axis=1)
            pending, t, least_t, rounding = pending[rest], t[rest], least_t[rest], rounding[rest]
        new = _between(a, b, np.minimum(np.maximum(t, least_t), 1 - least_t))
        new[0] = phi(*new[2:])
        same_side = (new[0] < 0) == (a[0] < 0)
        dropped = np.where(same_side, a[:2], b[:2])
        a, b = new, np.where(same_side, b, a)
        if step < _INTERPOLATIONS and np.count_nonzero(a[0] != dropped[0]):
            t = _inverse_quadratic(a[:2], b[:2], dropped)
        else:
            t = np.full(len(pending), 0.5)
    return roots[1].clip(0, 1), roots[2:]


def bisect(
    holds: Callable[[Floats], Bools], inner: Floats, outer: Floats, halvings: int
) -> tuple[Floats, Floats]:
    """Bisect between numbers or points: `inner`, at which a condition holds, and `outer`."""
    for _ in range(halvings if inner.size else 0):
        middle = (inner + outer) / 2
        inner, outer = np.where(holds(middle), [middle, outer], [inner, middle])
    return inner, outer


def normal(phi: Function, points: Floats, h: float) -> Floats:
    """The outward unit normal ∇φ/|∇φ|, by central differences. It is zero where ∇φ is."""
    return _polar_gradient(phi, points, h)[0]


def project(phi: Function, points: Floats, h: float) -> Floats:
    """The projection p(x) onto the boundary, for `points` within a few cells of it.

    Newton's steps x ← x − φ∇φ/|∇φ|², each at most h long, come close to the nearest point. Where
    they do not converge, as on a φ that jumps, the nearest root along the grid's axes and
    diagonals stands in.
    """
    if not points.size:
        return points.copy()
    moved, across = points.copy(), np.zeros_like(points)
    pending = np.arange(points.shape[1])
    for _ in range(_PROJECTION_STEPS):
        if not len(pending):
            break
        at = moved[:, pending]
        direction, slope = _polar_gradient(phi, at, h)
        distance = np.divide(phi(*at), slope, out=np.zeros_like(slope), where=slope > 0)
        moved[:, pending] = at - distance.clip(-h, h) * direction
        across[:, pending] = _CONVERGED * h * direction
        pending = pending[np.abs(distance) > _LAST_STEP * h]
    failed = (phi(*moved - across) >= 0) | (phi(*moved + across) < 0)
    if failed.any():
        moved[:, failed] = _nearest_root(phi, points[:, failed], h)
    return moved


def secant_distance(phi: Function, points: Floats, normals: Floats, h: float) -> Floats:
    """The signed distance along `normals` to the boundary, in units of h, by one secant step.

    One step is enough from within O(h²) of a smooth boundary. Where it would be long, as near a
    corner, the result is 0.
    """
    here = phi(*points)
    rise = here - phi(*points - _SECANT_BASE * h * normals)
    short = _SECANT_BASE * np.abs(here) < _LONGEST_SECANT_STEP * rise
    return np.divide(-_SECANT_BASE * here, rise, out=np.zeros_like(here), where=short)


def _between(a: Floats, b: Floats, t: Floats) -> Floats:
    """a + t(b − a), in a form that gives the midpoint exactly."""
    return (a + b) / 2 + (t - 0.5) * (b - a)


def _inverse_quadratic(*points: Floats) -> Floats:
    """Chandrupatla's next t, from three pairs (φ, θ). It is ½ where interpolation is unsafe."""
    (fa, a), (fb, b), (fc, c) = points
    with np.errstate(all="ignore"):
        step, f_step, f_span = a - b, fa - fb, fc - fb
        run, rise = step / (c - b), f_step / f_span
        monotone = (rise * rise < run) & (np.square(1 - rise) < 1 - run)
        weight_b = fa / f_step * (fc / f_span)
        weight_c = fa / (fc - fa) * (fb / f_span)
        return np.where(monotone, weight_b - (c - a) / step * weight_c, 0.5)


def _polar_gradient(phi: Function, points: Floats, h: float) -> tuple[Floats, Floats]:
    """The direction and the length of ∇φ."""
    slope = gradient(phi, points, _DIFFERENCE * h)
    length = np.hypot.reduce(np.abs(slope))  # squares could overflow
    return slope / np.where(length > 0, length, 1), length


def _nearest_root(phi: Function, points: Floats, h: float) -> Floats:
    """The nearest point of the boundary on the rays along the axes and the diagonals."""
    offsets = neighbour_offsets(len(points))
    rays = offsets[offsets.any(axis=1)].T
    rays = np.hstack([length * h * rays / np.linalg.norm(rays, axis=0) for length in _RAY_LENGTHS])
    starts = points.repeat(rays.shape[1], axis=1)
    ends = starts + np.tile(rays, points.shape[1])
    inside = phi(*starts) < 0
    crosses = inside != (phi(*ends) < 0)
    roots = np.full_like(starts, np.inf)
    inner, outer = np.where(inside, [starts, ends], [ends, starts])[..., crosses]
    roots[:, crosses] = crossing(phi, inner, outer)[1]
    distances = np.linalg.norm(roots - starts, axis=0).reshape(-1, rays.shape[1])
    failed = np.isinf(distances).all(axis=1)
    if failed.any():
        where = describe(points[:, failed.argmax()])
        raise RunError(f"no boundary was found near {where}; raise n")
    return roots[:, np.arange(points.shape[1]) * rays.shape[1] + distances.argmin(axis=1)]
