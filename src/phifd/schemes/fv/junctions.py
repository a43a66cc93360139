"""Facets that are divided where two parts of the boundary meet, and their true areas.

Facets come from φ at the nodes, so they cut across the shape's creases, and know nothing of a
part's `where`. Near creases and junctions, a quadrature *rule* on the true boundary tells how
much of each part lies in each cell. Each facet is divided in those proportions. Its subfacets
keep its plane, so the cells stay closed, and data that count by area are scaled to the true one.

A junction is wherever two `patches` meet, so a jump in a part's data makes one too. A *crease* is
a corner of the shape in 2D, and a line along which it is sharply bent in 3D. A cell is *measured*
if its true area comes from the rule. In all others it comes from the facets and their curvature.
"""

from dataclasses import dataclass, replace
from functools import partial, reduce
from weakref import WeakKeyDictionary

import numpy as np

from phifd._util.arrays import Bools, Floats, Ints, StructOfArrays, chunks, joined
from phifd.expressions.formula import apply, number
from phifd.geometry import Domain
from phifd.geometry.cut_cells import CutCells, Facets, cut_cells, on_walls, open_level_set
from phifd.geometry.domain import CHUNK
from phifd.geometry.level_set import LevelSet, is_voxels, within_walls
from phifd.geometry.masks import dilate
from phifd.geometry.piecewise.cubature import BoxRule, is_negative, surface_rule, volume_rule
from phifd.geometry.piecewise.function import Switched
from phifd.geometry.piecewise.probed import Probes
from phifd.problem import Problem
from phifd.problem.boundary_conditions import BoundaryValues
from phifd.schemes.fv.patches import has_free_outlines, jumps_of, sides_of_jumps, switches_of

# Neighbouring normals that differ by the first angle may hide a crease. The cells around it are
# measured until they differ by less than the second, where the facets follow the true boundary.
_SHARP, _BENT = np.cos(np.radians([20, 6]))
# A boundary with a junction and fewer curved facets than this is measured everywhere, since
# changing from one way of finding areas to the other leaves an error in a part's area.
_FEW = 3000
_MOST_BENT = 10_000  # the most cells that are measured for their creases
_MOST_STRETCH = 0.1  # the largest relative correction of a facet's area for its curvature
_CLOSE = 0.004  # facets whose sum is this close to a smooth part's area are left as they are
_ALIGNED = 1 - 1e-12  # a normal with such a component lies along an axis
_SLIVER = 1e-3  # a smaller share of a patch's area in a cell is dropped; see `_divided`


@dataclass(frozen=True, eq=False)
class Subfacets(StructOfArrays):
    """The boundary in subfacets, each of which lies in one facet and on one patch.

    Attributes
    ----------
    facet, part : for each subfacet, the indices into `CutCells.facets` and `problem.parts`
    fraction : of that facet
    area : its true area, in units of hᵈ⁻¹
    centre : its centroid in the facet's plane, or a point of it if g or β jumps between the two
    """

    facet: Ints
    part: Ints
    fraction: Floats
    area: Floats
    centre: Floats

    def by_part(self, problem: Problem) -> Floats:
        """The true area of each part."""
        return np.bincount(self.part, self.area, len(problem.parts))


_latest: WeakKeyDictionary[Domain, tuple[object, Subfacets]] = WeakKeyDictionary()


def divide_at_junctions(
    problem: Problem, domain: Domain, cells: CutCells
) -> tuple[CutCells, BoundaryValues, Floats | None]:
    """`cells` with facets that each lie on one part, their conditions, and the parts' true areas.

    β and g are per unit of the facet's area. q·n needs no scaling, since ∫n dS is right already.
    On an image the areas are a third of the work of a solve, so they are None unless the conditions
    need them.
    """
    if not problem.boundary or (_is_sampled(domain) and not has_free_outlines(problem)):
        found = problem.conditions(cells.facets.centre, cells.facets.normal)
        if not problem.boundary:
            return cells, found, cells.facets.area.sum(keepdims=True)
        if not _counts_by_area(found).any():
            return cells, found, None
    subfacets = subfacets_of(problem, domain, cells)
    facets = cells.facets
    if len(subfacets.facet) > len(facets.cell):
        facets = facets[subfacets.facet]
    facets = replace(facets, area=facets.area * subfacets.fraction, centre=subfacets.centre)
    found = BoundaryValues.at(problem.parts, facets.centre, facets.normal, subfacets.part)
    scaled = np.flatnonzero((subfacets.area != facets.area) & _counts_by_area(found))
    stretch, centre = subfacets.area[scaled] / facets.area[scaled], facets.centre[:, scaled]
    found.g[scaled] += (stretch - 1) * found[scaled].moved(centre, np.zeros_like(centre)).g
    found.beta[scaled] *= stretch
    return replace(cells, facets=facets), found, subfacets.by_part(problem)


def _counts_by_area(conditions: BoundaryValues) -> Bools:
    """Where a natural condition has data."""
    has_q = any(part.q for part in conditions.parts)
    return ~conditions.essential & ((conditions.g != 0) | (conditions.beta != 0) | has_q)


def _is_sampled(domain: Domain) -> bool:
    """Whether the shape is known only by samples, as an image is."""
    return isinstance(domain.phi, LevelSet) and domain.phi.exact is None


def subfacets_of(problem: Problem, domain: Domain, cells: CutCells | None = None) -> Subfacets:
    """The facets of the domain's cut `cells`, divided at the junctions. The latest are kept."""
    places, latest = [(part.where, jumps_of(part)) for part in problem.parts], _latest.get(domain)
    if latest is None or latest[0] != places:
        latest = _latest[domain] = places, _subfacets(problem, domain, cells or cut_cells(domain))
    return latest[1]


def _subfacets(problem: Problem, domain: Domain, cells: CutCells) -> Subfacets:
    facets, grid = cells.facets, cells.grid
    part = problem.part_at(facets.centre)
    flat = on_walls(domain, facets) | is_voxels(domain)
    gap, curvature = np.zeros((2, len(part)))
    curved = np.flatnonzero(~flat)
    for some in (curved[chunk] for chunk in chunks(len(curved), CHUNK)):
        gap[some], curvature[some] = _gap_and_curvature(domain, facets[some])
    area = facets.area * (1 + (gap * curvature).clip(-_MOST_STRETCH, _MOST_STRETCH))
    ones = np.broadcast_to(1.0, len(part))
    whole = Subfacets(np.arange(len(part)), part, ones, area, facets.centre)
    if grid.dim == 1:
        return whole

    probes = Probes(domain, len(part))
    switches = (switch for own in problem.parts for switch in switches_of(own, probes))
    junctions = reduce(partial(apply, "add"), switches, number(0))
    bent = _bent(domain, cells, ~flat)
    examined = bent.copy()
    if junctions.value is None:
        low, high = _bounds(cells, probes, gap == 0)
        suspects = facets.cell[Switched(junctions, probes).examine(low, high).rough]
        examined[suspects] = True
        if suspects.size and gap.any():
            near = dilate(_marked(cells, cells.nodes[suspects]), 2)
            inexact = facets.cell[gap != 0]
            bent[inexact] |= near.flat[cells.nodes[inexact]] | (len(inexact) < _FEW)
            examined |= bent
    if not examined.any():
        is_close = np.abs(np.bincount(part, area - facets.area)) <= _CLOSE * np.bincount(part, area)
        # The benchmark's φ is a plain `Field`. It measures the scheme without this correction.
        is_close |= not isinstance(domain.phi, LevelSet)
        return replace(whole, area=np.where(is_close[part], facets.area, area))

    low, high = _bounds(cells, probes, gap == 0)
    rules = [BoxRule(part[:0], low[:, :0], np.zeros(0))]
    on_flat = junctions if is_voxels(domain) else apply("add", junctions, is_negative(probes.phi))
    for axis in range(grid.dim):
        own = np.flatnonzero(examined[facets.cell] & flat & (facets.normal[axis] != 0))
        for rule in volume_rule(Switched(on_flat, probes), low[:, own], high[:, own]):
            if not is_voxels(domain):
                rule = rule[Switched(probes.phi, probes)(*rule.points) < 0]
            rules.append(replace(rule, box=own[rule.box]))
    if (examined[facets.cell] & ~flat).any():
        rules.append(_on_level_set(Switched(on_flat, probes), cells, examined, ~flat))
    rule = joined(rules)
    part = problem.part_at(rule.points)
    sides = sides_of_jumps(problem, part, rule.points)
    patch = part
    for side in sides:
        patch = np.unique(patch + 1j * side, return_inverse=True)[1]
    divided, point = _divided(cells, whole, rule, patch, part, bent)
    divided = replace(divided, centre=within_walls(domain.phi, divided.centre))
    # The centroid of a subfacet that surrounds another patch may lie in that.
    own = np.flatnonzero(point >= 0)
    at_centre = sides_of_jumps(problem, divided.part[own], divided.centre[:, own])
    astray = own[(at_centre != sides[:, point[own]]).any(axis=0)]
    divided.centre[:, astray] = rule.points[:, point[astray]]
    return divided


def _gap_and_curvature(domain: Domain, facets: Facets) -> tuple[Floats, Floats]:
    """How far φ = 0 lies beyond each facet, and the sum of its curvatures, in units of h.

    A parallel surface at the distance d has 1 + κd times the area (Steiner's formula).
    """
    open_phi, dim, step = open_level_set(domain), domain.grid.dim, domain.grid.h / 4

    def phi(move: Floats) -> Floats:
        return open_phi(*facets.centre + step * move)

    here, ahead, behind = (phi(k * facets.normal) for k in (0, 1, -1))
    laplacian = sum(phi(e) + phi(-e) - 2 * here for e in np.eye(dim)[..., None])
    slope = np.where(ahead > behind, 2 * (ahead - behind), np.inf)
    gap = -here / slope
    curvature = 16 * (laplacian - (ahead + behind - 2 * here)) / slope
    return np.where(np.abs(gap) < 1e-9, 0, gap), curvature


def _bounds(cells: CutCells, probes: Probes, is_exact: Bools) -> tuple[Floats, Floats]:
    """A box around each facet: its cell, or just its plane if that is exact and across an axis."""
    facets = cells.facets
    across = (np.abs(facets.normal) > _ALIGNED) & is_exact
    low, high = probes.cell_boxes(cells.nodes[facets.cell])
    margin = np.where(is_exact, 0, cells.grid.h / 10)
    low, high = np.where(across, facets.centre, [low - margin, high + margin])
    return low, high


def _bent(domain: Domain, cells: CutCells, curved: Bools) -> Bools:
    """The cells in which the facets may cut across a crease.

    The `curved` facets are those of φ = 0. A sampled shape, such as an image, has no known creases.
    """
    grid, count, facets = cells.grid, len(cells.nodes), cells.facets[curved]
    if not curved.any() or _is_sampled(domain):
        return np.zeros(count, dtype=bool)
    area = np.bincount(facets.cell, facets.area, count)
    normal = np.array([np.bincount(facets.cell, facets.area * n, count) for n in facets.normal])
    cut = np.flatnonzero(area)
    normal, nodes = normal[:, cut] / area[cut], cells.nodes[cut]
    agreement = np.square(normal).sum(axis=0)
    for stride in grid.strides:
        lower = np.flatnonzero(np.isin(nodes + stride, nodes, assume_unique=True))
        upper = np.searchsorted(nodes, nodes[lower] + stride)
        cosine = (normal[:, lower] * normal[:, upper]).sum(axis=0)
        for end in (lower, upper):
            agreement[end] = np.minimum(agreement[end], cosine)

    near = dilate(_marked(cells, nodes[agreement < _SHARP]), 4).flat[nodes]
    bent, chosen = np.zeros(count, dtype=bool), np.flatnonzero(near & (agreement < _BENT))
    bent[cut[chosen[np.argsort(agreement[chosen], kind="stable")[:_MOST_BENT]]]] = True
    return bent


def _marked(cells: CutCells, nodes: Ints) -> Bools:
    mask = np.zeros(cells.grid.shape, dtype=bool)
    mask.flat[nodes] = True
    return mask


def _on_level_set(function: Switched, cells: CutCells, examined: Bools, curved: Bools) -> BoxRule:
    """A rule on φ = 0 for the `curved` facets of the `examined` cells. Its `box` is the facet.

    A point goes to the facet of its cell that faces its way, or if there is none to the nearest.
    """
    from scipy.spatial import KDTree

    facets, probes = cells.facets, function.probes
    candidates = np.flatnonzero(curved)
    facet_nodes = cells.nodes[facets.cell[candidates]]
    own = _marked(cells, cells.nodes[examined])
    nodes = np.flatnonzero(own | (dilate(own) & ~_marked(cells, facet_nodes)))
    low, high = probes.cell_boxes(nodes)
    real = (high > low).all(axis=0)
    rule, normals = surface_rule(function, probes.phi, low[:, real], high[:, real])

    node = nodes[real][rule.box]
    first, last = (np.searchsorted(facet_nodes, node, side) for side in ("left", "right"))
    alone = first == last
    first[alone] = KDTree(facets.centre[:, candidates].T).query(rule.points[:, alone].T)[1]
    last[alone] = first[alone] + 1
    choices = candidates[np.minimum(first + np.arange(2 * len(low))[:, None], last - 1)]
    best = (facets.normal[:, choices] * normals[:, None]).sum(axis=0).argmax(axis=0)
    facet = choices[best, np.arange(len(best))]
    return replace(rule, box=facet)[examined[facets.cell[facet]] & (rule.weights > 0)]


def _divided(
    cells: CutCells, whole: Subfacets, rule: BoxRule, patch: Ints, part: Ints, bent: Bools
) -> tuple[Subfacets, Ints]:
    """Divide each facet as `rule`, whose `box` is the facet, is divided into patches.

    Each subfacet comes with the index of one of its points in `rule`, or −1 if it has none.
    """
    facets, grid, patches = cells.facets, cells.grid, patch.max(initial=0) + 1
    keys, point, subfacet = np.unique(
        rule.box * patches + patch, return_index=True, return_inverse=True
    )
    facet, patch = np.divmod(keys, patches)
    weights = rule.weights / grid.h ** (grid.dim - 1)
    area = np.bincount(subfacet, weights, len(keys))
    centre = np.array([np.bincount(subfacet, weights * x, len(keys)) / area for x in rule.points])
    # A `where` with a tolerance also catches a thin strip beyond a crease. So drop each subfacet
    # that is tiny beside both its facet and all that its patch has in the cell.
    compared = np.minimum(_sums(facets.cell[facet] * patches + patch, area), _sums(facet, area))
    kept = area >= _SLIVER * compared
    facet, point, area, centre = facet[kept], point[kept], area[kept], centre[:, kept]

    total = _sums(facet, area)
    fraction = area / total
    shift = centre - np.array([_sums(facet, fraction * x) for x in centre])
    shift -= facets.normal[:, facet] * (shift * facets.normal[:, facet]).sum(axis=0)
    # Only cells with a crease or a junction are measured. Elsewhere the facets are as accurate.
    is_measured = bent.copy()
    is_measured[facets.cell[facet[fraction < 1]]] = True
    area = np.where(is_measured[facets.cell[facet]], area, whole.area[facet])
    measured = Subfacets(facet, part[point], fraction, area, facets.centre[:, facet] + shift)

    others = whole[np.setdiff1d(whole.facet, facet)]
    # In a measured cell, a facet on which the rule has no point has no true area.
    others.area[is_measured[facets.cell[others.facet]]] = 0
    subfacets = joined([measured, others])
    order = np.argsort(subfacets.facet, kind="stable")
    return subfacets[order], np.append(point, np.full(len(others.facet), -1))[order]


def _sums(keys: Ints, values: Floats) -> Floats:
    """For each entry, the sum of the values that have its key."""
    _, group = np.unique(keys, return_inverse=True)
    return np.bincount(group, values)[group]
