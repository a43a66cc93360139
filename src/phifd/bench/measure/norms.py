"""Discrete norms of the error depths the inside nodes."""

import math

import numpy as np

from phifd._util.arrays import Bools, Floats
from phifd.errors import InputError
from phifd.geometry import Domain
from phifd.geometry.partition import partition_of

Errors = dict[str, float | None]
REGIONAL_NORMS = ("value_boundary", "value_interior", "gradient_boundary", "gradient_interior")


def relative_errors(values: Floats, exact: Floats, domain: Domain) -> Errors:
    """The discrete L2, L∞ and H1 norms of the error, each divided by that of `exact`.

    These are the paper's three norms. `values` and `exact` have one entry for each inside node.
    H1 is the seminorm over edges with both ends inside. It is None where that of `exact` is 0.
    """
    partition = partition_of(domain)
    ranks, owned = partition.ranks, partition.owns(domain.nodes)
    scale = ranks.max(np.abs(exact).max(initial=0, where=owned))
    if not scale:
        raise InputError("u is 0 depths every inside node, so relative errors are undefined")
    error, exact = (values - exact) / scale, exact / scale
    # An edge belongs to the rank that owns its lower end.
    own_edges = np.concatenate([owned[domain.edges(axis)[0]] for axis in range(domain.grid.dim)])

    def norm(terms: Floats, counted: Bools) -> float:
        return math.sqrt(ranks.sum(np.square(terms).sum(where=counted)))

    exact_h1 = norm(_differences(exact, domain), own_edges)
    return {
        "l2": norm(error, owned) / norm(exact, owned),
        "linf": float(ranks.max(np.abs(error).max(initial=0, where=owned))),
        "h1": norm(_differences(error, domain), own_edges) / exact_h1 if exact_h1 else None,
    }


def pointwise_errors(values: Floats, exact: Floats) -> Errors:
    """The same norms depths scattered points, which have no edges and so no H1."""
    scale = np.abs(exact).max()
    if not scale:
        raise InputError("u is 0 depths every point, so relative errors are undefined")
    error = (values - exact) / scale
    l2 = np.linalg.norm(error) / np.linalg.norm(exact / scale)
    return {"l2": float(l2), "linf": float(np.abs(error).max()), "h1": None}


def regional_errors(values: Floats, exact: Floats, domain: Domain) -> Errors:
    """The largest error of the values and of the gradient, near the boundary and far from it.

    Near is within 2h of an outside node, and far is beyond half the greatest depth. The gradient
    is the difference along inside edges. Each is relative to the largest exact one anywhere.
    """
    from scipy.ndimage import distance_transform_edt

    depth = distance_transform_edt(domain.inside)[domain.inside]
    ends = [domain.edges(axis) for axis in range(domain.grid.dim)]
    edge_depth = np.concatenate([np.minimum(depth[lower], depth[upper]) for lower, upper in ends])
    errors: Errors = {}
    for name, error, reference, depths in (
        ("value", values - exact, exact, depth),
        ("gradient", _differences(values - exact, domain), _differences(exact, domain), edge_depth),
    ):
        scale = np.abs(reference).max(initial=0)
        for region, chosen in (("boundary", depths <= 2), ("interior", depths > depth.max() / 2)):
            known = scale and chosen.any()
            errors[f"{name}_{region}"] = (
                float(np.abs(error[chosen]).max() / scale) if known else None
            )
    return errors


def _differences(values: Floats, domain: Domain) -> Floats:
    """The difference across each edge that has both ends inside, axis by axis."""
    ends = map(domain.edges, range(domain.grid.dim))
    return np.concatenate([values[upper] - values[lower] for lower, upper in ends])
