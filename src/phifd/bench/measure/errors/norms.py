"""Discrete norms of the error at the inside nodes."""

import math

import numpy as np

from phifd._util.arrays import Bools, Floats
from phifd._util.mpi import Ranks
from phifd.errors import InputError
from phifd.geometry import Domain
from phifd.geometry.partition import partition_of
from phifd.problem import Problem
from phifd.problem.case import GRADIENT_LINF

Errors = dict[str, float | None]
ABSOLUTE_NORMS = ("absolute_l2", "absolute_linf")
REGIONAL_NORMS = ("value_boundary", "value_interior", "gradient_boundary", "gradient_interior")


def relative_errors(
    values: Floats, exact: Floats, domain: Domain, problem: Problem | None = None
) -> Errors:
    """The discrete L2, L∞ and H1 norms of the error, each divided by that of `exact`.

    These are the paper's three norms. `values` and `exact` have one entry for each inside node.
    H1 is the seminorm over edges with both ends inside. It is None where that of `exact` is 0.

    If `problem` has materials, edges between two of them are left out. H1 is then the worse of the
    errors of ∇u and a∇u, since a good conductor's gradient is too small to show in the first, and
    `gradient_linf` is the same in the maximum norm.
    """
    partition = partition_of(domain)
    ranks, owned = partition.ranks, partition.owns(domain.nodes)

    def l2(terms: Floats, counted: Bools) -> float:
        return math.sqrt(ranks.sum(np.square(terms).sum(where=counted)))

    def linf(terms: Floats, counted: Bools) -> float:
        return float(ranks.max(np.abs(terms).max(initial=0, where=counted)))

    scale = linf(exact, owned)
    if not scale:
        raise InputError("u is 0 at every inside node, so relative errors are undefined")
    error, exact = (values - exact) / scale, exact / scale
    errors: Errors = {"l2": l2(error, owned) / l2(exact, owned), "linf": linf(error, owned)}

    # An edge belongs to the rank that owns its lower end.
    edges = np.concatenate([owned[domain.edges(axis)[0]] for axis in range(domain.grid.dim)])
    gradients = [(_differences(error, domain), _differences(exact, domain))]
    norms = {"h1": l2}
    if problem and problem.materials:
        edges &= _within_material(problem, domain)
        a = np.broadcast_to(problem.nodal_a(domain), exact.shape)
        gradients.append((_differences(error, domain, a), _differences(exact, domain, a)))
        norms[GRADIENT_LINF] = linf
    for key, norm in norms.items():
        sizes = [(norm(of_error, edges), norm(of_u, edges)) for of_error, of_u in gradients]
        errors[key] = max((of_error / of_u for of_error, of_u in sizes if of_u), default=None)
    return errors


def pointwise_errors(values: Floats, exact: Floats) -> Errors:
    """The relative L2 and L∞ errors at scattered points, which have no edges and so no H1."""
    scale = np.abs(exact).max()
    if not scale:
        raise InputError("u is 0 at every point, so relative errors are undefined")
    error = (values - exact) / scale
    l2 = np.linalg.norm(error) / np.linalg.norm(exact / scale)
    return {"l2": float(l2), "linf": float(np.abs(error).max()), "h1": None}


def absolute_errors(errors: Floats, volume: float, ranks: Ranks) -> Errors:
    """√(`volume` × Σ e²) and max |e|, where each error stands for that much of the domain."""
    largest = float(ranks.max(np.abs(errors).max(initial=0)))
    squares = ranks.sum(np.square(errors / (largest or 1)).sum())
    return {"absolute_l2": largest * math.sqrt(volume * squares), "absolute_linf": largest}


def regional_errors(
    values: Floats, exact: Floats, domain: Domain, problem: Problem | None = None
) -> Errors:
    """The largest error of the values and of the gradient, near the boundary and far from it.

    Near is within 2h of an outside node, and far is beyond half the greatest depth. The gradient
    is the difference along inside edges, but for those between two of the materials of `problem`.
    Each is relative to the largest exact one anywhere.
    """
    from scipy.ndimage import distance_transform_edt

    depth = distance_transform_edt(domain.inside)[domain.inside]
    ends = [domain.edges(axis) for axis in range(domain.grid.dim)]
    edge_depth = np.concatenate([np.minimum(depth[lower], depth[upper]) for lower, upper in ends])
    edges = _within_material(problem, domain) if problem else slice(None)
    slope_error, slope = (_differences(field, domain)[edges] for field in (values - exact, exact))
    errors: Errors = dict.fromkeys(REGIONAL_NORMS)
    for name, error, reference, depths in (
        ("value", values - exact, exact, depth),
        ("gradient", slope_error, slope, edge_depth[edges]),
    ):
        scale = np.abs(reference).max(initial=0)
        for region, chosen in (("boundary", depths <= 2), ("interior", depths > depth.max() / 2)):
            if scale and chosen.any():
                errors[f"{name}_{region}"] = float(np.abs(error[chosen]).max() / scale)
    return errors


def _differences(values: Floats, domain: Domain, a: Floats | None = None) -> Floats:
    """The difference across each edge that has both ends inside, times the mean of `a` there."""
    differences = []
    for lower, upper in map(domain.edges, range(domain.grid.dim)):
        weights = 1 if a is None else (a[lower] + a[upper]) / 2
        differences.append(weights * (values[upper] - values[lower]))
    return np.concatenate(differences)


def _within_material(problem: Problem, domain: Domain) -> Bools:
    """For each edge that has both ends inside, whether they are of one material."""
    return _differences(problem.labels(domain)[domain.inside].astype(float), domain) == 0
