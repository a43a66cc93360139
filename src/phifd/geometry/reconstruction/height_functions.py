"""Gauss quadrature where φ < 0 or φ = 0, in boxes in which φ is smooth.

In a box, φ is replaced by its Chebyshev interpolant, and the surface is taken as the graph of a
height function along the steepest axis. The integral is then an iterated one. Its integrand along
each axis is smooth between the places where the surface meets the box's edges on that axis, so
Gauss–Legendre rules on those intervals have their full order.

Source: Saye, High-order quadrature methods for implicitly defined surfaces and volumes in
hyperrectangles, SIAM J. Sci. Comput. 37 (2015).

Coefficients have an axis for each dimension, followed by one over the boxes. Each box is [−1, 1]ᵈ.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from phifd._util.arrays import Bools, Floats, Ints, StructOfArrays
from phifd.geometry.field import Function

_NEWTON_STEPS = 5
_GRAZING = 0.05  # a smaller cosine between the height's axis and the normal is raised to this
_TINY = np.finfo(float).tiny


@dataclass(frozen=True)
class LevelSetRule(StructOfArrays):
    """A quadrature rule. The last axis of each array runs over its points."""

    points: Floats
    weights: Floats
    normals: Floats  # towards φ > 0; a rule for a volume has no rows here
    box: Ints  # the number of the box that each point lies in
    label: Ints

    def merged(self) -> "LevelSetRule":
        """One point, at the centroid, for each box, label and side of a crease."""
        keys = self.box * (np.ptp(np.append(self.label, 0)) + 1) + self.label
        if len(self.normals):
            keys = 6 * keys + np.vstack([self.normals, -self.normals]).argmax(axis=0)
        _, first, group = np.unique(keys, return_index=True, return_inverse=True)
        weights = np.bincount(group, self.weights).astype(float)

        def means(rows: Floats) -> Floats:
            sums = [np.bincount(group, self.weights * row) for row in rows]
            return np.reshape(sums, (len(rows), len(first))) / weights

        points, normals = means(self.points), means(self.normals)
        return LevelSetRule(points, weights, normals, self.box[first], self.label[first])


def interpolate(phi: Function, boxes: Floats, samples: int) -> tuple[Floats, Floats, Bools]:
    """φ's Chebyshev coefficients; their relative error if φ may vanish; whether φ changes sign."""
    dim, axes = boxes.shape[1], tuple(range(boxes.shape[1]))
    t = chebyshev.chebpts2(samples)
    ticks = [s[..., None] for s in np.ix_(*[(1 + t) / 2] * dim)]
    c = phi(*((1 - s) * low + s * high for s, low, high in zip(ticks, *boxes, strict=True)))
    least, most = c.min(axis=axes), c.max(axis=axes)
    to_coefficients = np.linalg.inv(chebyshev.chebvander(t, samples - 1))
    for _ in axes:
        c = np.tensordot(to_coefficients, c, (1, dim - 1))

    degree, sizes = np.indices(c.shape[:-1]).sum(axis=0), np.abs(c)
    tail = sizes[degree >= max(samples - 2, 2)].sum(axis=0)
    if samples == 2:  # The corners alone would miss a plate that passes between them.
        centre = phi(*boxes.mean(axis=0))
        bulge = centre - c[(0,) * dim]
        tail += np.abs(bulge)
        least, most = np.minimum(least, centre), np.maximum(most, centre)
        # A parabola's mean lies two thirds of its bulge above its chord.
        c[(0,) * dim] += np.where((least < 0) & (most >= 0), 2 / 3 * bulge, 0)
    variation = sizes[degree > 0].sum(axis=0) + tail
    error = np.where(sizes[(0,) * dim] < variation, tail / (variation + _TINY), 0)
    return c, error, (least < 0) & (most >= 0)


def iterated(c: Floats, gauss: Sequence[tuple[Floats, Floats]], surface: bool) -> LevelSetRule:
    """The rule in the boxes' own coordinates, with the height along the last axis.

    On a surface, the weights are those of its projection, and the normals are not yet scaled.
    """
    dim, count = c.ndim - 1, c.shape[-1]
    fields = [c]
    if surface:
        for axis in range(dim):
            one_more = [(0, int(k == axis)) for k in range(dim + 1)]
            fields.append(np.pad(chebyshev.chebder(c, axis=axis), one_more))
    c = np.stack(fields, axis=-2)  # It loses an axis for each coordinate that is fixed.
    points, weights, box = np.empty((0, count)), np.ones(count), np.arange(count)

    for axis, (abscissae, factors) in enumerate(gauss):
        edges = np.stack(_faces(c[..., 0, :], 1), axis=1)
        roots = _roots(edges)
        if surface and axis == dim - 1:
            line = np.flatnonzero(roots[0] < 1)
            x, w = roots[:, line], np.ones((1, len(line)))
        else:
            ones = np.ones((1, len(box)))
            ends = np.vstack([-ones, np.sort(roots, axis=0), ones])
            middle, half = (ends[1:] + ends[:-1]) / 2, np.diff(ends, axis=0) / 2
            negative = chebyshev.chebval(middle[:, None], edges, tensor=False) < 0
            used = (half > 0) & negative.any(axis=1) & ~(surface & negative.all(axis=1))
            line = np.nonzero(used)[1]
            x, w = middle[used] + np.outer(abscissae, half[used]), np.outer(factors, half[used])
        c = np.asarray(chebyshev.chebval(x, c[..., None, line], tensor=False), dtype=float)
        c = c.reshape(*c.shape[:-2], x.size)
        line = np.tile(line, len(x))
        points = np.vstack([points[:, line], x.ravel()])
        weights, box = weights[line] * w.ravel(), box[line]
    return LevelSetRule(points, weights, c[1:], box, np.zeros_like(box))


def placed(rule: LevelSetRule, order: tuple[int, ...], boxes: Floats, own: Ints) -> LevelSetRule:
    """Map a rule from [−1, 1]ᵈ, with its axes in `order`, onto the boxes numbered `own`."""
    back, box = np.argsort(order), own[rule.box]
    low, high = boxes[..., box]
    half = (high - low) / 2
    weights, normals = rule.weights * np.where(half > 0, half, 0.5).prod(axis=0), rule.normals
    if len(normals):
        normals = normals[back] / half
        normals /= np.linalg.norm(normals, axis=0) + _TINY
        weights /= half[order[-1]] * np.abs(normals[order[-1]]).clip(min=_GRAZING)
    return LevelSetRule(low + half * (1 + rule.points[back]), weights, normals, box, rule.label)


def gauss_error(c: Floats, points: int) -> Floats:
    """An estimate of the Gauss rule's relative error, which grows as a height turns vertical."""
    bend = np.zeros(c.shape[-1])
    for axis in range(c.ndim - 1):
        degree = np.indices(c.shape[: axis + 1]).sum(axis=0)
        for face in _faces(c, axis + 1):
            curvature = np.tensordot(np.where(degree > 1, degree**2, 0), np.abs(face), axis + 1)
            slope = np.abs(face[(0,) * axis + (1,)])
            ratio = curvature / np.maximum(2 * slope, curvature + _TINY)
            bend = np.maximum(bend, np.where(may_vanish(face), ratio, 0))
    return 0.1 * bend ** (2 * points)


def may_vanish(c: Floats) -> Bools:
    """Whether φ may vanish in each box. As |Tₖ| ≤ 1, it cannot if its constant term dominates."""
    sizes = np.abs(c).reshape(-1, c.shape[-1])
    return 2 * sizes[0] < sizes.sum(axis=0)


def axes_that_vary(c: Floats) -> Bools:
    """For each axis, whether φ changes along it. If it does along none, all are named."""
    sizes, indices = np.abs(c), np.indices(c.shape[:-1])
    along = np.array([sizes[index > 0].sum(axis=0) for index in indices])
    is_constant = along.max(axis=0) < 1e-9 * sizes[(0,) * len(along)]
    return (along > 1e-9 * along.max(axis=0)) | is_constant


def _roots(c: Floats) -> Floats:
    """The root of each monotone polynomial in one variable, or 1 if it has none."""
    left, right = chebyshev.chebval(-1, c), c.sum(axis=0)
    found = (left < 0) != (right < 0)
    x, c = (left + right)[found] / (left - right)[found], c[:, found]
    derivative = chebyshev.chebder(c)
    for _ in range(_NEWTON_STEPS if len(c) > 2 else 0):
        value, slope = (chebyshev.chebval(x, each, tensor=False) for each in (c, derivative))
        x = (x - value / np.where(slope != 0, slope, np.inf)).clip(-1, 1)
    roots = np.ones(found.shape)
    roots[found] = x
    return roots


def _faces(c: Floats, free: int) -> list[Floats]:
    """The polynomials in the first `free` variables, for each choice of ±1 for the others."""
    faces = [c]
    ends = chebyshev.chebvander(np.array([-1.0, 1.0]), len(c) - 1)
    for _ in range(c.ndim - 1 - free):
        faces = [side for face in faces for side in np.tensordot(ends, face, (1, free))]
    return faces
