"""Avoiding cancellation in the rows of floating conductors, at an extreme contrast of a.

A *floating conductor* is a cluster of unknowns, such as a metal grain in a polymer, that are
coupled far more strongly to each other than to anything else. u is nearly constant on it, and that
*level* follows from its net flux. At a contrast K, the net flux is K times smaller than the terms
of its rows, and near K = 1e12 it is lost in their rounding. So the large terms that should cancel
are left out: in the product for iterative solvers, and in the matrix for LU.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from phifd._util.arrays import Floats, Ints
from phifd.schemes import System, fd
from phifd.schemes.null_space import linked
from phifd.solvers._support.traits import contrast, extreme_contrast

_STEP = 30  # the ratio of two successive thresholds for the couplings that join a cluster
_FLOATING = 0.1  # bounds a conductor's coupling to the rest, relative to its largest diagonal entry
_NOISE = 32 * np.finfo(float).eps  # a sum this much smaller than its terms is 0


def accurate_product(system: System) -> Callable[[Floats], Floats]:
    """x → Ax. At an extreme contrast it is summed as Σⱼ Aᵢⱼ(xⱼ − xᵢ) + xᵢ Σⱼ Aᵢⱼ."""
    if not _is_extreme(system):
        return system.apply
    entries, sums = system.matrix.tocoo(), row_sums(system)

    def product(x: Floats) -> Floats:
        terms = entries.data * (x[entries.col] - x[entries.row])
        return np.bincount(entries.row, terms, len(x)) + sums * x

    return product


def deflation_basis(system: System) -> tuple[sparse.csr_array, sparse.csr_array] | None:
    """A basis T in which each floating conductor has an unknown for its level, and TᵀAT; or None.

    T is the identity, but for one column in each conductor, which is 1 on all of it. The row of
    that unknown is the balance of the net flux, and the conductor's other unknowns are the small
    differences from its level. With scaled rows, TᵀAT is as well conditioned at any contrast.

    The columns are the deflation vectors of Vuik, Segal and Meijerink, An efficient preconditioned
    CG method for the solution of a class of layered problems with extreme contrasts in the
    coefficients, J. Comput. Phys. 152 (1999).
    """
    if not _is_extreme(system):
        return None
    matrix, clusterings = system.matrix, list(_clusterings(system))
    # Clusters may be nested. Of those with the same root, the most weakly coupled is taken.
    couplings = [coupling for *_, coupling in clusterings]
    best = np.argmin([_FLOATING * np.abs(matrix.diagonal()), *couplings], axis=0)
    if not best.any():
        return None
    basis = sparse.diags_array((best == 0).astype(float), format="csr")
    image = matrix @ basis
    for k, (members, products, _) in enumerate(clusterings, 1):
        chosen = sparse.diags_array((best == k).astype(float))
        basis, image = basis + members @ chosen, image + products @ chosen
    transposed = sparse.csr_array(basis.T)
    changed = transposed @ image
    return basis, changed * (abs(changed) > _NOISE * (transposed @ abs(image)))


def _is_extreme(system: System) -> bool:
    return "matrix" in system.kinds and extreme_contrast(system)


def row_sums(system: System) -> Floats:
    """Σⱼ Aᵢⱼ, or 0 where that is no more than the rounding of the terms that made up the row."""
    sums, sizes = system.matrix.sum(axis=1), np.abs(system.matrix.diagonal())
    if isinstance(system, fd.GridSystem):
        sizes += np.abs(system.extra.diagonal()) / system.domain.grid.h**2
    return without_noise(sums, sizes)


def without_noise(sums: Floats, sizes: Floats) -> Floats:
    """`sums`, or 0 where one is no more than the rounding of terms of these `sizes`."""
    return np.where(np.abs(sums) > _NOISE * sizes, sums, 0)


def _clusterings(system: System) -> Iterator[tuple[sparse.csr_array, sparse.csr_array, Floats]]:
    """Single-linkage clusters at falling thresholds. Yields Z, AZ and the diagonal of |ZᵀAZ|.

    Each cluster has a column of Z, which is 1 on its members. It is the column of its *root*, the
    member with the largest diagonal entry. The last array is infinite at all other unknowns.
    """
    matrix, ratio = system.matrix, contrast(system)
    size, entries = system.size, matrix.tocoo()
    diagonal, sums = np.abs(matrix.diagonal()), row_sums(system)
    mutual = sparse.triu(abs(matrix).minimum(abs(matrix.T)), 1, "coo")
    strongest = mutual.data.max(initial=0) or 1.0
    steps = math.ceil(math.log(ratio, _STEP))
    unknowns = label = np.arange(size)
    above = np.inf
    for strength in strongest * np.geomspace(1, 4 / ratio, steps + 1)[1:]:
        added = (strength < mutual.data) & (mutual.data <= above)
        above = strength
        if not added.any():
            continue
        label = linked(label, label[mutual.row[added]], label[mutual.col[added]])
        root = _largest_in_each(label, diagonal)
        # Within a cluster, a row's product with 1 is its sum less its entries for other clusters.
        across = label[entries.row] != label[entries.col]
        rows, columns, values = entries.row[across], root[entries.col[across]], entries.data[across]
        within = sums - np.bincount(rows, values, size)
        places = np.concatenate([rows, unknowns]), np.concatenate([columns, root])
        products = sparse.csr_array((np.concatenate([values, within]), places), matrix.shape)
        members = sparse.csr_array((np.ones(size), (unknowns, root)), matrix.shape)
        is_root = np.bincount(root, minlength=size) > 1
        yield members, products, np.where(is_root, np.abs(np.bincount(root, within, size)), np.inf)


def _largest_in_each(label: Ints, values: Floats) -> Ints:
    """For each unknown, the argmax of `values` over its label. Of equals, the last is taken."""
    largest, where = np.zeros(label.max() + 1), np.zeros(label.max() + 1, np.intp)
    np.maximum.at(largest, label, values)
    tops = np.flatnonzero(values == largest[label])
    where[label[tops]] = tops
    return where[label]
