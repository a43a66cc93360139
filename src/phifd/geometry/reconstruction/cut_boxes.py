"""Gauss quadrature on the part of each box where φ < 0, or on its surface φ = 0.

In a box, φ is replaced by its Chebyshev interpolant, and the surface is taken as the graph of a
height function along the steepest axis. The integral is then an iterated one. Its integrand along
each axis is smooth between the places where the surface meets the box's edges on that axis, so
Gauss–Legendre rules on those intervals have their full order. A box in which φ has a kink, or in
which the height is not single-valued, is bisected. That finds the corners of a shape.

Source: Saye, High-order quadrature methods for implicitly defined surfaces and volumes in
hyperrectangles, SIAM J. Sci. Comput. 37 (2015).

Coefficients have an axis for each dimension, followed by one over the boxes. Each box is [−1, 1]ᵈ.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import chebyshev, legendre

from phifd._util.arrays import Bools, Floats, Ints
from phifd.geometry.field import Function
from phifd.geometry.grid import cell_corners

Label = Callable[[Floats, Floats], Ints]  # points and normals → which piece each point is on

_SAMPLES = 1_000_000  # of φ that are worked on at once
_NEWTON_STEPS = 5
_GRADES = 24
_KINK = 0.01  # an interpolant with a larger relative error has met one
_GRAZING = 0.05  # the least cosine between a height's axis and the normal that is believed
_PROBES = np.array([-1 + 1e-6, 0, 1 - 1e-6]), np.ones(3)  # where labels are compared
_TINY = np.finfo(float).tiny


@dataclass(frozen=True)
class Rule:
    """A quadrature rule. The last axis of each array runs over its points."""

    points: Floats
    weights: Floats
    normals: Floats  # towards φ > 0; they have no rows in a volume
    box: Ints  # the number of the box that each point lies in
    label: Ints

    def __getitem__(self, chosen: Bools) -> "Rule":
        return Rule(*(array[..., chosen] for array in vars(self).values()))

    @staticmethod
    def joined(rules: Sequence["Rule"]) -> "Rule":
        columns = zip(*(vars(rule).values() for rule in rules), strict=True)
        return Rule(*(np.concatenate(arrays, axis=-1) for arrays in columns))

    def merged(self) -> "Rule":
        """One point, at the centroid, for each box, label and side of an edge."""
        keys = self.box * (np.ptp(np.append(self.label, 0)) + 1) + self.label
        if len(self.normals):
            keys = 6 * keys + np.vstack([self.normals, -self.normals]).argmax(axis=0)
        _, first, group = np.unique(keys, return_index=True, return_inverse=True)
        weights = np.bincount(group, self.weights).astype(float)

        def means(rows: Floats) -> Floats:
            sums = [np.bincount(group, self.weights * row) for row in rows]
            return np.reshape(sums, (len(rows), len(first))) / weights

        points, normals = means(self.points), means(self.normals)
        return Rule(points, weights, normals, self.box[first], self.label[first])


@dataclass(frozen=True)
class Effort:
    """How closely a rule follows the surface.

    Attributes
    ----------
    samples : of φ along each axis of a box
    gauss : the number of points in an interval, for each axis from the outermost
    smooth : the relative error up to which a box is not bisected
    tolerance : the same for the error as a length
    spare : how many boxes bisection may make, beyond twice as many as it began with
    """

    samples: int
    gauss: tuple[int, ...]
    smooth: float
    tolerance: float
    spare: int

    @classmethod
    def for_order(cls, order: int, dim: int, h: float) -> "Effort":
        """Two orders more than `order` if that is cheap, which it is not for order 2 in 3D."""
        half, error = (order + 1) // 2, 0.1 ** (order + 1)
        if dim < 3:
            return cls(
                2 * half + 3,
                (half + 2 if order > 2 else 2,) * dim,
                error,
                (error if order < 3 else 1e-7) * h,
                5000 * order,
            )
        if order > 2:
            return cls(2 * half + 3, (half + 1,) * dim, error, error * h, 5000)
        return cls(2, (2, 1, 1), 0.1, error * h, 5000)

    @property
    def multilinear(self) -> bool:
        return self.samples == 2


def cut_rule(
    phi: Function, boxes: Floats, effort: Effort, *, surface: bool, label: Label | None = None
) -> Rule:
    """The rule for φ < 0 in `boxes`, or for its `surface`.

    Parameters
    ----------
    boxes : their lowest and highest corners, (2, dim, count). One that is flat is a face, and its
        weights are areas.
    label : bisection also follows the places where this changes
    """
    origin = np.arange(boxes.shape[2])
    rules: list[Rule] = []
    budget = 2 * len(origin) + effort.spare
    while True:
        rule, axes = _examine(phi, boxes, effort, surface, label)
        children, parent = _bisected(boxes, axes)
        done = not len(parent) or (bool(rules) and len(parent) > budget)
        rule = rule[(rule.weights > 0) & (done | ~axes.any(axis=0)[rule.box])]
        rules.append(replace(rule, box=origin[rule.box]))
        if done:
            break
        boxes, origin, budget = children, origin[parent], budget - len(parent)
    rule = Rule.joined(rules)
    if label and len(rule.box):
        rule = replace(rule, label=label(rule.points, rule.normals))
    return rule.merged() if effort.multilinear else rule


def graded(boxes: Floats, points: Floats) -> Floats:
    """The boxes, bisected again and again towards `points`, at which an integrand is singular."""
    from scipy.spatial import KDTree

    tree, done = KDTree(points.T), []
    for _ in range(_GRADES):
        sides = boxes[1] - boxes[0]
        near = tree.query(boxes.mean(axis=0).T)[0] < 1.2 * sides.max(axis=0)
        done.append(boxes[..., ~near])
        boxes = _bisected(boxes, near & (sides > 0))[0]
    return np.concatenate([*done, boxes], axis=-1)


def _examine(
    phi: Function, boxes: Floats, effort: Effort, surface: bool, label: Label | None
) -> tuple[Rule, Bools]:
    """The rule on the boxes as they are, and the axes along which each should be bisected."""
    _, dim, count = boxes.shape
    sides = boxes[1] - boxes[0]
    error, (crossed, mixed, shared) = np.zeros(count), np.zeros((3, count), dtype=bool)
    varies = np.zeros((dim, count), dtype=bool)
    gauss = [legendre.leggauss(points) for points in effort.gauss]
    nowhere = np.empty((dim, 0))
    rules = [Rule(nowhere, nowhere[0], nowhere[: dim if surface else 0], *np.empty((2, 0), int))]

    step = _SAMPLES // max(effort.samples**dim, 30)
    for start in range(0, count, step):
        chunk = slice(start, start + step)
        c, error[chunk], crossed[chunk] = _interpolate(phi, boxes[..., chunk], effort.samples)
        varies[:, chunk] = _varies(c)
        linear = np.abs([c[tuple(unit)] for unit in np.eye(dim, dtype=int)])
        rank = linear.argsort(axis=0).argsort(axis=0)
        matters = _may_vanish(c) | (not surface and c[(0,) * dim] < 0)
        # No one axis sees both sides of an edge, so there all axes serve as the height in turn.
        shared[chunk] = kinked = surface & (error[chunk] > max(effort.smooth, _KINK))
        for order in itertools.permutations(range(dim)):
            ascending = np.diff(rank[list(order)], axis=0) > 0
            local = np.flatnonzero(
                matters & np.where(kinked, ascending[:-1].all(0), ascending.all(0))
            )
            if not len(local):
                continue
            own, turned = start + local, c[..., local].transpose(*order, dim)
            if not effort.multilinear:
                error[own] = np.maximum(error[own], _gauss_error(turned, effort.gauss[0]))
            rule = _placed(_iterated(turned, gauss, surface), order, boxes, own)
            if surface:
                rule.weights[:] *= np.where(shared[rule.box], rule.normals[order[-1]] ** 2, 1)
            rules.append(rule)
            if label:
                probes = _placed(_iterated(turned, [_PROBES] * dim, surface), order, boxes, own)
                mixed[_mixed(probes, label)] = True

    rough = (error > effort.smooth) & (error * (sides * varies).max(axis=0) > effort.tolerance)
    rough &= _beside(boxes, crossed, rough)
    return Rule.joined(rules), (rough & varies | mixed) & (sides > effort.tolerance)


def _interpolate(phi: Function, boxes: Floats, samples: int) -> tuple[Floats, Floats, Bools]:
    """φ's coefficients; their relative error where φ may vanish; and whether φ changes sign."""
    dim, axes = boxes.shape[1], tuple(range(boxes.shape[1]))
    t = chebyshev.chebpts2(samples)
    ticks = [
        np.expand_dims((1 + t) / 2, (*range(axis), *range(axis + 1, dim + 1))) for axis in axes
    ]
    c = phi(*((1 - s) * low + s * high for s, low, high in zip(ticks, *boxes, strict=True)))
    least, most = c.min(axis=axes), c.max(axis=axes)
    to_coefficients = np.linalg.inv(chebyshev.chebvander(t, samples - 1))
    for _ in axes:
        c = np.tensordot(to_coefficients, c, (1, dim - 1))

    degree, sizes = _degrees(c), np.abs(c)
    tail = sizes[degree >= max(samples - 2, 2)].sum(axis=0)
    if samples == 2:  # The corners alone would miss a wall that passes between them.
        centre = phi(*boxes.mean(axis=0))
        bulge = centre - c[(0,) * dim]
        tail += np.abs(bulge)
        c[(0,) * dim] += 2 / 3 * bulge  # the mean of a parabola over its chord
        least, most = np.minimum(least, centre), np.maximum(most, centre)
    variation = sizes[degree > 0].sum(axis=0) + tail
    error = np.where(sizes[(0,) * dim] < variation, tail / (variation + _TINY), 0)
    return c, error, (least < 0) & (most >= 0)


def _gauss_error(c: Floats, points: int) -> Floats:
    """About the relative error of Gauss's rule, which grows as a height function turns vertical."""
    bend = np.zeros(c.shape[-1])
    for axis in range(c.ndim - 1):
        degree = np.indices(c.shape[: axis + 1]).sum(axis=0)
        for face in _faces(c, axis + 1):
            curvature = np.tensordot(np.where(degree > 1, degree**2, 0), np.abs(face), axis + 1)
            slope = np.abs(face[(0,) * axis + (1,)])
            ratio = curvature / np.maximum(2 * slope, curvature + _TINY)
            bend = np.maximum(bend, np.where(_may_vanish(face), ratio, 0))
    return 0.1 * bend ** (2 * points)


def _iterated(c: Floats, gauss: Sequence[tuple[Floats, Floats]], surface: bool) -> Rule:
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

    for axis, (abscissae, shares) in enumerate(gauss):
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
            x, w = middle[used] + np.outer(abscissae, half[used]), np.outer(shares, half[used])
        c = np.asarray(chebyshev.chebval(x, c[..., None, line], tensor=False), dtype=float)
        c = c.reshape(*c.shape[:-2], x.size)
        line = np.tile(line, len(x))
        points = np.vstack([points[:, line], x.ravel()])
        weights, box = weights[line] * w.ravel(), box[line]
    return Rule(points, weights, c[1:], box, np.zeros_like(box))


def _placed(rule: Rule, order: tuple[int, ...], boxes: Floats, own: Ints) -> Rule:
    """A rule from the coordinates of the boxes `own`, with their axes in `order`, to space."""
    back, box = np.argsort(order), own[rule.box]
    low, high = boxes[..., box]
    half = (high - low) / 2
    weights, normals = rule.weights * np.where(half > 0, half, 0.5).prod(axis=0), rule.normals
    if len(normals):
        normals = normals[back] / half
        normals /= np.linalg.norm(normals, axis=0) + _TINY
        weights /= half[order[-1]] * np.abs(normals[order[-1]]).clip(min=_GRAZING)
    return Rule(low + half * (1 + rule.points[back]), weights, normals, box, rule.label)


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


def _degrees(c: Floats) -> Ints:
    return np.indices(c.shape[:-1]).sum(axis=0)


def _may_vanish(c: Floats) -> Bools:
    """No Chebyshev polynomial exceeds 1, so a dominant constant term sets the sign."""
    sizes = np.abs(c).reshape(-1, c.shape[-1])
    return 2 * sizes[0] < sizes.sum(axis=0)


def _varies(c: Floats) -> Bools:
    """For each axis, whether φ changes along it. If it does along none, all are named."""
    sizes, indices = np.abs(c), np.indices(c.shape[:-1])
    along = np.array([sizes[index > 0].sum(axis=0) for index in indices])
    return (along > 1e-9 * along.max(axis=0)) | (
        along.max(axis=0) < 1e-9 * sizes[(0,) * len(along)]
    )


def _mixed(probes: Rule, label: Label) -> Ints:
    """The boxes whose probes do not all have one label."""
    if not len(probes.box):
        return probes.box
    labels = label(probes.points, probes.normals)
    some = np.zeros(probes.box.max() + 1, dtype=int)
    some[probes.box] = labels
    return probes.box[labels != some[probes.box]]


def _beside(boxes: Floats, crossed: Bools, asked: Bools) -> Bools:
    """Whether each of the boxes `asked` is near one in which φ changes sign.

    Elsewhere a kink near φ = 0 is no corner's tip, but a seam along which two shapes touch.
    """
    near, unsure = crossed.copy(), asked & ~crossed
    if unsure.any() and crossed.any():
        from scipy.spatial import KDTree

        centres = boxes.mean(axis=0).T
        distance = KDTree(centres[crossed]).query(centres[unsure])[0]
        near[unsure] = distance < 4 * np.ptp(boxes[..., unsure], axis=0).max(axis=0)
    return near


def _bisected(boxes: Floats, axes: Bools) -> tuple[Floats, Ints]:
    """The parts of the boxes that are halved along any `axes`, and the box that each came from."""
    corners = cell_corners(len(axes)).astype(bool)
    chosen = np.flatnonzero(axes.any(axis=0))
    child, parent = np.nonzero((corners[:, :, None] <= axes[:, chosen]).all(axis=1))
    parent = chosen[parent]
    (low, high), upper, halved = boxes[..., parent], corners[child].T, axes[:, parent]
    middle = (low + high) / 2
    return np.array([np.where(upper, middle, low), np.where(halved & ~upper, middle, high)]), parent
