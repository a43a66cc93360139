"""Signs that the grid does not resolve the shape, or its level set."""

import numpy as np

from phifd._util.arrays import Bools
from phifd.errors import warn
from phifd.geometry import Domain
from phifd.geometry.field import describe
from phifd.geometry.masks import dilate, label
from phifd.schemes import fd
from phifd.schemes.fd.lines import Lines
from phifd.solution.report import Estimate

_LARGE_ERROR = 0.05
_NOTABLE_ERROR = 0.01  # below this, an erratic order is no cause for alarm
_ROUGH = 0.1  # of the cut edges
_NARROW = 0.25  # of the boundary's nodes
_MISPLACED = 0.02  # of a cell
_CORNERS = 32  # cut edges that the corners of a plain shape spoil, in 2D


def check_level_set(domain: Domain, order: int, *, by_nodes: bool) -> None:
    """Warn if φ is not smooth where a method of this order reads it.

    `by_nodes` says that the method finds the boundary from φ at the nodes alone.
    """
    cut, grid = fd.cut_edges(domain), domain.grid
    index = np.choose(cut.axis, grid.indices(cut.origin))
    last = np.array(grid.shape)[cut.axis] - 1
    clear = (np.abs(index + 2 * cut.sign - last / 2) <= last / 2) & ~cut.inside(2)
    cut = cut[clear & cut.inside(-1) & cut.inside(-2)]
    corners = (0, _CORNERS, _CORNERS * np.sqrt(len(cut)) / 2)[grid.dim - 1]
    allowed = np.clip(corners, _ROUGH * len(cut), len(cut) / 2)
    misplaced = _misplaced(cut)
    cut_off = _cut_off(domain, cut, order, by_nodes) if order > 2 else cut[np.arange(0)]
    if len(misplaced) > allowed:
        bad = misplaced
        fault, cure = "has a kink, a jump or no slope", "that crosses 0 smoothly"
    elif len(cut_off) > allowed:
        bad = cut_off
        fault, cure = f"is cut off within {order} cells", "that is smooth so far in"
    else:
        return
    where = describe(grid.points(bad.origin[[len(bad) // 2]]))
    warn(
        f"φ {fault} along {len(bad) / len(cut):.0%} of the boundary, as near {where}, which can "
        f"cost the method its order; give a φ {cure}, such as a distance, or raise n"
    )


def _misplaced(cut: Lines) -> Lines:
    """The edges on which the nodal values of φ leave in doubt where the boundary is.

    The doubt is about the distance between the roots of the parabolas through φ at the nodes
    −1, 0, 1 and at 0, 1, 2. It is of order h² cells if φ is smooth and has a slope, and otherwise
    a good part of a cell.
    """
    back, near, far, beyond = cut.phi(-1, 0, 1, 2)
    # The slope inside also tells where the root is, should φ be far steeper outside.
    theta = -near / np.maximum([far - near, near - back], -near)
    gap = np.abs(beyond - 3 * far + 3 * near - back) * (theta * (1 - theta)).max(axis=0) / 2
    return cut[(gap / (far - near) > _MISPLACED) & (far > 0)]


def _cut_off(domain: Domain, cut: Lines, depth: int, by_nodes: bool) -> Lines:
    """The edges behind which φ is constant before so many inside nodes have passed.

    That moves the root of a polynomial or a spline through the nodes, but not that of a formula.
    A formula is told from a spline by being constant between the nodes too.
    """
    deep = cut[cut.reversed().run(depth) == depth]
    flat = deep[np.equal(*deep.phi(1 - depth, -depth))]
    if by_nodes or not len(flat):
        return flat
    between = domain.phi(*flat.point(0.5 - depth))
    return flat[between != domain.sample(domain.phi, flat.node(-depth))]


def check_resolution(estimate: Estimate, fine: Bools, coarse: Bools, native: Bools | None) -> None:
    """Warn of the first sign that the grid, or the input itself, does not resolve the shape.

    `fine` and `coarse` are the inside nodes at the spacings h and 2h. `native` is the shape on the
    samples that it came as, if those are coarser than the grid.
    """
    error = max(estimate.l2, estimate.integral or 0)
    narrow_input = 0.0 if native is None else _narrow(native)
    narrow = _narrow(fine)
    if narrow_input > _NARROW:
        warn(
            f"the input does not resolve the shape: along {narrow_input:.0%} of its boundary, "
            "parts or pores are under five pixels wide; the estimate leaves that error out, "
            "whatever n"
        )
    elif narrow > _NARROW:
        unresolved(f"along {narrow:.0%} of its boundary, parts or pores are under five cells wide")
    elif _topology(fine) != _topology(coarse):
        unresolved("with half as many cells it has other pieces or holes")
    elif error > _LARGE_ERROR:
        unresolved(f"the error is about {error:.0%}")
    elif error > _NOTABLE_ERROR and estimate.order is not None and estimate.order < 1:
        unresolved(f"the observed order is {estimate.order:.1f}, a sign of thin parts or corners")


def unresolved(sign: str) -> None:
    """Warn that the grid is too coarse, for the reason `sign`."""
    warn(f"the grid does not resolve the shape: {sign}; raise n before you trust an estimate")


def _narrow(inside: Bools) -> float:
    """The fraction of the boundary, on its worse side, that no ball five nodes wide comes near.

    That is the part which a morphological opening by the ball removes.
    """
    padded = np.pad(inside, 5)
    fractions = []
    for side in (padded, ~padded):
        centres = ~dilate(dilate(~side), diagonals=False)
        rim = side & dilate(~side, diagonals=False)
        reached = dilate(dilate(centres, diagonals=False), 2)
        fractions.append(np.mean(~reached[rim]))
    return float(max(fractions))


def _topology(inside: Bools) -> list[int]:
    """The numbers of connected components of the domain and of its complement."""
    padded = np.pad(inside, 1)
    return [label(side)[1] for side in (padded, ~padded)]
