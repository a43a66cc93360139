"""Adaptive quadrature on the part of each box where φ < 0, or on its surface φ = 0.

`height_functions` gives the rule in a box. One in which φ has a kink, or in which the height is not
single-valued, is bisected. That finds the corners of a shape from values of φ alone. In 3D the
number of boxes limits how closely a curved crease is followed.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import legendre

from phifd._util.arrays import Bools, Floats, Ints, chunks, joined
from phifd.geometry.field import Function
from phifd.geometry.grid import cell_corners
from phifd.geometry.reconstruction.height_functions import (
    LevelSetRule,
    axes_that_vary,
    gauss_error,
    interpolate,
    iterated,
    may_vanish,
    placed,
)

Label = Callable[[Floats, Floats], Ints]  # points and normals → a number for each, such as its part

_SAMPLES = 1_000_000  # of φ that are worked on at once
_GRADES = 24  # bisections towards a singular point
_KINK = 0.01  # a larger relative error of the interpolant means that φ has a kink
_PROBES = np.array([-1 + 1e-6, 0, 1 - 1e-6]), np.ones(3)  # where labels are compared


@dataclass(frozen=True)
class Effort:
    """How closely a rule follows the surface.

    Attributes
    ----------
    samples : of φ along each axis of a box
    gauss : the number of points in an interval, for each axis from the outermost
    smooth : the relative error up to which a box is not bisected
    tolerance : the same for the error as a length
    growth, spare : bisection may make `growth` × as many boxes as it began with, and `spare` more
    """

    samples: int
    gauss: tuple[int, ...]
    smooth: float
    tolerance: float
    growth: float
    spare: int

    @classmethod
    def for_order(cls, order: int, dim: int, h: float) -> "Effort":
        """Settings for two orders more than `order`, except for order 2 in 3D: that is slow."""
        half, error = (order + 1) // 2, 0.1 ** (order + 1)
        if dim < 3:
            points, tolerance = (half + 2, 1e-7) if order > 2 else (2, error)
            return cls(2 * half + 3, (points,) * dim, error, tolerance * h, 4, 5000 * order)
        if order > 2:
            return cls(2 * half + 3, (half + 1,) * dim, error, error * h, 4, 10_000)
        return cls(2, (2, 1, 1), 0.1, error * h, 0.5, 10_000)

    @property
    def multilinear(self) -> bool:
        return self.samples == 2


def cut_rule(
    phi: Function, boxes: Floats, effort: Effort, *, surface: bool, label: Label | None = None
) -> LevelSetRule:
    """The rule for φ < 0 in `boxes`, or for its `surface`.

    Parameters
    ----------
    boxes : their lowest and highest corners, (2, dim, count). One that is flat is a face, and its
        weights are areas.
    label : bisection also follows the places where this changes
    """
    origin = np.arange(boxes.shape[2])
    rules: list[LevelSetRule] = []
    budget = effort.growth * len(origin) + effort.spare
    while True:
        rule, axes = _examine(phi, boxes, effort, surface, label)
        children, parent = bisected(boxes, axes)
        done = not len(parent) or len(parent) > budget
        rule = rule[(rule.weights > 0) & (done | ~axes.any(axis=0)[rule.box])]
        rules.append(replace(rule, box=origin[rule.box]))
        if done:
            break
        boxes, origin, budget = children, origin[parent], budget - len(parent)
    rule = joined(rules)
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
        boxes = bisected(boxes, near & (sides > 0))[0]
    return np.concatenate([*done, boxes], axis=-1)


def _examine(
    phi: Function, boxes: Floats, effort: Effort, surface: bool, label: Label | None
) -> tuple[LevelSetRule, Bools]:
    """The rule on the boxes as they are, and the axes along which each should be bisected."""
    _, dim, count = boxes.shape
    sides = boxes[1] - boxes[0]
    error = np.zeros(count)
    crossed, mixed, creased = np.zeros((3, count), dtype=bool)
    varies = np.zeros((dim, count), dtype=bool)
    gauss = [legendre.leggauss(points) for points in effort.gauss]
    nowhere = np.empty((dim, 0))
    no_normals = nowhere if surface else nowhere[:0]
    rules = [LevelSetRule(nowhere, nowhere[0], no_normals, *np.empty((2, 0), int))]

    step = _SAMPLES // max(effort.samples**dim, 30)
    for chunk in chunks(count, step):
        c, error[chunk], crossed[chunk] = interpolate(phi, boxes[..., chunk], effort.samples)
        varies[:, chunk] = axes_that_vary(c)
        linear = np.abs([c[tuple(unit)] for unit in np.eye(dim, dtype=int)])
        rank = linear.argsort(axis=0).argsort(axis=0)
        matters = may_vanish(c) | (not surface and c[(0,) * dim] < 0)
        # No one axis sees both sides of a crease, so there all axes serve as the height in turn.
        creased[chunk] = surface & (error[chunk] > max(effort.smooth, _KINK))
        for order in itertools.permutations(range(dim)):
            ascending = np.diff(rank[list(order)], axis=0) > 0
            in_order = np.where(creased[chunk], ascending[:-1].all(0), ascending.all(0))
            local = np.flatnonzero(matters & in_order)
            if not len(local):
                continue
            own, turned = chunk.start + local, c[..., local].transpose(*order, dim)
            if not effort.multilinear:
                error[own] = np.maximum(error[own], gauss_error(turned, effort.gauss[0]))
            rule = placed(iterated(turned, gauss, surface), order, boxes, own)
            if surface:
                rule.weights[:] *= np.where(creased[rule.box], rule.normals[order[-1]] ** 2, 1)
            rules.append(rule)
            if label:
                probes = placed(iterated(turned, [_PROBES] * dim, surface), order, boxes, own)
                mixed[_mixed(probes, label)] = True

    rough = (error > effort.smooth) & (error * (sides * varies).max(axis=0) > effort.tolerance)
    rough &= crossed if effort.multilinear else _near_crossed(boxes, crossed, rough)
    return joined(rules), (rough & varies | mixed) & (sides > effort.tolerance)


def _mixed(probes: LevelSetRule, label: Label) -> Ints:
    """The boxes whose probes do not all have one label."""
    if not len(probes.box):
        return probes.box
    labels = label(probes.points, probes.normals)
    some = np.zeros(probes.box.max() + 1, dtype=int)
    some[probes.box] = labels
    return probes.box[labels != some[probes.box]]


def _near_crossed(boxes: Floats, crossed: Bools, asked: Bools) -> Bools:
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


def bisected(boxes: Floats, axes: Bools) -> tuple[Floats, Ints]:
    """The parts of the boxes that are halved along any `axes`, and the box that each came from."""
    corners = cell_corners(len(axes)).astype(bool)
    chosen = np.flatnonzero(axes.any(axis=0))
    child, parent = np.nonzero((corners[:, :, None] <= axes[:, chosen]).all(axis=1))
    parent = chosen[parent]
    (low, high), upper, halved = boxes[..., parent], corners[child].T, axes[:, parent]
    middle = (low + high) / 2
    return np.array([np.where(upper, middle, low), np.where(halved & ~upper, middle, high)]), parent
