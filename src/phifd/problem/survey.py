"""Points in every region of a box, however thin, and on the interfaces between regions.

No grid is known when a problem is read. So the box is sampled at seeded random points, and a random
search with a shrinking step goes down each level set that those have missed. Points just to either
side of each zero set then show the layers that lie between two of them.
"""

from collections.abc import Iterable

import numpy as np

from phifd._util.arrays import Box, Floats
from phifd.geometry.field import Function
from phifd.geometry.roots import bisect, crossing
from phifd.problem.layout import Layout

_SAMPLES = {1: 2_000, 2: 20_000, 3: 40_000}
_SEARCHERS = 128  # and so many points are enough to stand for a region
_TRIALS = 8  # of each searcher at each step
_STEPS = 60
_SHRINK = 0.8  # which takes the step from the samples' spacing to a millionth of it
_BISECTIONS = 26  # which leave less than `_BEYOND`
_PAIRS = 200  # of points, between which an interface is looked for
_BEYOND = 1e-7  # how far past an interface its other side is read, as a fraction of the box


def survey(level_sets: Iterable[Function], box: Box) -> Floats:
    """Points of the box, (dim, count), among which each level set is negative if it ever is."""
    low, high = np.transpose(box)
    samples = np.random.default_rng(0).uniform(low, high, (_SAMPLES[len(box)], len(box))).T
    points = [samples]
    for level_set in level_sets:
        values = level_set(*samples)
        inner, outer = samples[:, values < 0], samples[:, values >= 0]
        if inner.shape[1] < _SEARCHERS:
            points.append(inner := _search(level_set, samples, values, box))
        if inner.size and outer.size:
            points.append(_either_side(level_set, inner, outer, box))
    return np.hstack(points)


def interface_points(layout: Layout, points: Floats, first: int, second: int) -> Floats:
    """Points at which two regions touch, found between the `points` of a survey. May be empty."""
    from scipy.spatial import KDTree

    first, second = sorted((first, second))
    index = layout.index(points)
    inner, outer = points[:, index == first], points[:, index == second]
    if not (inner.size and outer.size):
        return points[:, :0]
    # The closest pairs find a short interface, and the others spread over a long one.
    distance, nearest = KDTree(outer.T).query(inner[:, :: inner.shape[1] // 5000 + 1].T)
    chosen = np.append(np.argsort(distance)[:_PAIRS], np.arange(len(nearest))[:_PAIRS])
    outer = outer[:, nearest[chosen]]
    inner = inner[:, KDTree(inner.T).query(outer.T)[1]]
    roots = crossing(layout.level_set_of(first), inner, outer)[1]
    step = _BEYOND * layout.size * (outer - inner) / np.linalg.norm(outer - inner, axis=0)
    return roots[:, layout.index(roots + step) == second]


def _either_side(level_set: Function, inner: Floats, outer: Floats, box: Box) -> Floats:
    """Points just within and beyond the zero set, by bisection between inner and outer ones."""
    inner, outer = (x[:, np.arange(_SEARCHERS) % x.shape[1]] for x in (inner, outer))
    size = np.ptp(box, axis=1).max()
    step = _BEYOND * size * (outer - inner) / np.linalg.norm(outer - inner, axis=0)
    inner, outer = bisect(lambda x: level_set(*x) < 0, inner, outer, _BISECTIONS)
    points, (low, high) = np.hstack([inner - step, outer + step]), np.transpose(box)[..., None]
    return points[:, ((low < points) & (points < high)).all(axis=0)]


def _search(level_set: Function, samples: Floats, values: Floats, box: Box) -> Floats:
    """Points at which `level_set` is negative, sought from the samples with the lowest `values`."""
    best = np.argsort(values)[:_SEARCHERS]
    points, values = samples[:, best], values[best]
    low, high = np.transpose(box)[..., None, None]
    step = (high - low) / samples.shape[1] ** (1 / len(box))
    random = np.random.default_rng(0)
    for _ in range(_STEPS):
        (seeking,) = np.nonzero(values >= 0)
        if not seeking.size:
            break
        moves = step * random.normal(size=(len(box), len(seeking), _TRIALS))
        trials = points[:, seeking, None] + moves
        trials = np.where((low < trials) & (trials < high), trials, points[:, seeking, None])
        found = level_set(*trials.reshape(len(box), -1)).reshape(-1, _TRIALS)
        (better,) = np.nonzero(found.min(axis=1) < values[seeking])
        lowest = found[better].argmin(axis=1)
        points[:, seeking[better]] = trials[:, better, lowest]
        values[seeking[better]] = found[better, lowest]
        step = _SHRINK * step
    return points[:, values < 0]
