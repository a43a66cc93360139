"""Sources beside interfaces, whose power must stay in the material that it is given in."""

from collections.abc import Callable, Iterator

import numpy as np

from phifd._util.arrays import Bools, Floats, Ints
from phifd.geometry import Domain
from phifd.geometry.grid import cell_corners
from phifd.geometry.masks import dilate
from phifd.problem import Problem
from phifd.solution.data.reader import Spline

# Batches of points in some cells: each point's cell, its place, f there, and its term of ∫f/hᵈ.
Batches = Iterator[tuple[Ints, Floats, Floats, Floats]]

_ROUNDING = 1e-13
_LEAST_KINK = 1e-3  # of the slope; less may be the noise of single precision
_REACH = 3  # cells, within which power is handed on at an interface
_WITHIN_CELL = 1 - 1e-6  # an interface on a cell's face does not divide the cell


def lacks_branches(problem: Problem, domain: Domain) -> bool:
    """Whether f is given by arrays that look like c times a solution, as in a time step.

    Such an f vanishes where c does, and jumps or bends at the interfaces. Across a jump or a kink,
    fourth differences are at least as large as second ones. On a smooth f that the grid resolves,
    they are smaller by a factor of order h².
    """
    arrays = set(problem.branches(problem.f)) if problem.layout else set()
    if not (arrays and problem.c and all(isinstance(f.function, Spline) for f in arrays)):
        return False
    if len(arrays) == 1 and problem.c.constant is not None and not problem.interfaces:
        return True  # cu is continuous, so no order is lost, and the faintest kink is covered.
    grid, labels = domain.grid, problem.labels(domain).ravel()
    lines = np.hstack(
        [
            np.flatnonzero(labels[:-stride] != labels[stride:]) + stride * np.arange(-2, 4)[:, None]
            for stride in grid.strides
        ]
    )
    lines = lines[:, domain.inside.take(lines, mode="clip").all(axis=0)]
    points = grid.points(lines)
    if problem.f(*points)[problem.c(*points) == 0].any():
        return False
    values = np.hstack([f(*points) for f in arrays])
    size, first, second, _, fourth = (
        np.abs(np.diff(values, k, axis=0)).max(initial=0) for k in range(5)
    )
    return bool(fourth > second / 2 + _LEAST_KINK * first + _ROUNDING * size)


def at_interfaces(problem: Problem, domain: Domain) -> Bools:
    """The cells in which a mean would move power across a named interface, and change its flux."""
    named = {name for interface in problem.interfaces for name in interface.between}
    labels, near = problem.labels(domain), np.zeros(domain.grid.shape, dtype=bool)
    for name in named:
        own = np.array([material.parent == name for material in problem.materials])[labels]
        near |= dilate(own) & dilate(~own)
    return near


def keep_on_its_side(
    total: Floats,
    problem: Problem,
    domain: Domain,
    rough: Bools,
    usable: Bools,
    quadrature: Callable[[Ints], Batches],
) -> None:
    """Change the cells' power `total` so that no mean carries it across a named interface.

    A `rough` cell that holds several materials hands each one's power to the nearest `usable`
    cells that the material fills. It keeps that of a material which is too thin to fill one.
    `quadrature` integrates f over the cells of the nodes that it is given.
    """
    assert problem.layout
    grid, near = domain.grid, at_interfaces(problem, domain) & rough
    names, parent = np.unique([m.parent for m in problem.materials], return_inverse=True)
    nodes = np.flatnonzero(dilate(near, _REACH) & usable)
    centres = np.array(grid.points(nodes))
    offsets = (cell_corners(grid.dim) - 0.5) * grid.h * _WITHIN_CELL
    at_corners = parent[[problem.layout.index(centres + offset[:, None]) for offset in offsets]]
    is_filled = (at_corners == at_corners[0]).all(axis=0)
    divided = np.flatnonzero(~is_filled & near.flat[nodes])

    # For each material in each divided cell, the power and its first moment about the node.
    moments = np.zeros((len(names), len(divided), 1 + grid.dim))
    for cell, points, _, terms in quadrature(nodes[divided]):
        arms = np.vstack([np.ones(len(cell)), (points - centres[:, divided[cell]]) / grid.h])
        np.add.at(moments, (parent[problem.layout.index(points)], cell), (terms * arms).T)
    for k, own in enumerate(moments):
        filled = np.flatnonzero(is_filled & (at_corners[0] == k))
        if filled.size:
            nearest, shares = _spread(own, *(centres[:, i].T / grid.h for i in (divided, filled)))
            np.add.at(total, nodes[filled[nearest]], shares)
            total[nodes[divided]] -= shares.sum(axis=1)


def _spread(moments: Floats, sources: Floats, targets: Floats) -> tuple[Ints, Floats]:
    """For each source, the nearest targets and their shares, which keep its power and first moment.

    They are the most even shares that do so, and 0 if no target is within reach. Each argument has
    a row for each point, and lengths are in units of h.
    """
    from scipy.spatial import KDTree

    distance, nearest = KDTree(targets).query(sources, k=3 ** sources.shape[1])
    nearest, reached = nearest.clip(max=len(targets) - 1), distance < _REACH
    even = reached / reached.sum(axis=1, keepdims=True).clip(min=1)
    arms = targets[nearest] - sources[:, None]
    mean = (even[..., None] * arms).sum(axis=1, keepdims=True)
    power, moment = moments[:, :1], moments[:, None, 1:]
    lacking = moment - power[..., None] * mean
    correction = lacking @ np.linalg.pinv(reached[..., None] * (arms - mean), rcond=1e-6)
    return nearest, power * even + correction[:, 0]
