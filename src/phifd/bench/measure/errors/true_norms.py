"""Errors in the L2 norm and the H1 seminorm over the domain itself, and not only at its nodes."""

import math
from collections.abc import Sequence

import numpy as np

from phifd._util.arrays import Floats, Ints
from phifd.bench.measure.errors.norms import Errors
from phifd.bench.measure.errors.quadrature import NormQuadrature, quadrature
from phifd.errors import RunError
from phifd.geometry import Domain, Field
from phifd.geometry.field import gradient
from phifd.geometry.reconstruction.fit import fit_each
from phifd.problem import Problem
from phifd.schemes.answer import Evaluate

TRUE_NORMS = ("true_l2", "true_h1")
FIT_NORMS = ("fit_l2", "fit_h1")
_LEAST_DEGREE = 5  # a cubic fit's own error can exceed a second-order scheme's on a coarse grid
_COSTLY_DEGREE, _COSTLY_CELLS = 7, 250  # in 3D, a fit of that degree takes 10 ms in each cell
_STEP = 0.01  # of the finite differences that give the exact gradient, in units of h

Sampled = tuple[Floats, Floats]  # values and gradients at the points of a rule


def true_errors(
    values: Floats,
    evaluate: Evaluate | None,
    order: float | None,
    exact: Field,
    domain: Domain,
    problem: Problem | None = None,
    branches: Sequence[Field] = (),
) -> Errors:
    """The relative errors of a solution with these nodal `values`.

    Between the nodes it is `evaluate`, or else a least-squares polynomial of a degree above the
    method's `order`. The same fit of the exact nodal values then gives the fit's own error.
    If `problem` has materials, `branches` is the exact u in each, and each is fitted alone.
    """
    at_nodes = domain.sample(exact)
    degree = max(_LEAST_DEGREE, math.ceil(order or 0) + 1)
    costly = not evaluate and domain.grid.dim == 3 and degree >= _COSTLY_DEGREE
    scaled = (values - at_nodes) / np.abs(at_nodes).max()
    rule = quadrature(domain, scaled, _COSTLY_CELLS if costly else None)
    labels, sides = None, np.zeros(len(rule.weights), dtype=int)
    if problem and problem.materials:
        labels, sides = problem.labels(domain), problem.material_at(rule.points)
        rule = rule.anchored_in(sides, np.where(domain.inside, labels, -1), domain.grid)
    else:
        branches = [exact]
    truth = np.empty(len(sides)), np.empty_like(rule.points)
    for k, branch in enumerate(branches):
        own = sides == k
        if own.any():
            truth[0][own] = branch(*rule.points[:, own])
            truth[1][:, own] = gradient(branch, rule.points[:, own], _STEP * domain.grid.h, order=4)

    def errors(names: tuple[str, str], found: Sampled) -> Errors:
        if not all(np.isfinite(part).all() for part in found):
            raise RunError("the solution holds NaN or infinity between the nodes")
        relative: Errors = {}
        for name, ours, true in zip(names, found, truth, strict=True):
            size = rule.norm(true)  # 0 for the gradient of a constant u
            relative[name] = rule.norm(ours - true) / size if size else None
        return relative

    if evaluate:
        return errors(TRUE_NORMS, evaluate(*rule.points)) | dict.fromkeys(FIT_NORMS)
    ours, ideal = _fitted([values, at_nodes], degree, rule, domain, labels)
    return errors(TRUE_NORMS, ours) | errors(FIT_NORMS, ideal)


def _fitted(
    fields: list[Floats], degree: int, rule: NormQuadrature, domain: Domain, labels: Ints | None
) -> list[Sampled]:
    grid = domain.grid
    arrays = np.stack([domain.spread(values) for values in fields], axis=-1)
    offsets = (rule.points - grid.points(rule.anchors)) / grid.h
    fits = fit_each(arrays, rule.anchors, degree, labels)
    return [(fit(offsets), fit.gradient(offsets) / grid.h) for fit in fits]
