"""Sources that keep their power, the integral ∫f, on a grid.

A method takes f at the nodes, or at points of its own. That misses or overrates a source that jumps
or bends between them. So near such a *break*, or a narrow peak, f is replaced on each cell by
the constant that has the same integral there.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from phifd._util.arrays import Floats, Ints
from phifd.errors import warn
from phifd.expressions.formula import Formula
from phifd.geometry import Domain, Field, Grid
from phifd.geometry.cut_cells import cut_cells
from phifd.geometry.grid import cell_corners, neighbour_offsets
from phifd.geometry.level_set import is_voxels
from phifd.geometry.masks import dilate
from phifd.geometry.piecewise.cubature import volume_rule
from phifd.geometry.piecewise.function import Switched
from phifd.geometry.piecewise.probed import Probes
from phifd.geometry.piecewise.thin import Thin, thin_pieces
from phifd.problem import Problem
from phifd.problem.layout import Piecewise, WithoutBranches
from phifd.schemes import System
from phifd.schemes.fd import GridSystem
from phifd.schemes.fv.junctions import subfacets_of
from phifd.schemes.fv.patches import has_free_outlines
from phifd.schemes.method import Method
from phifd.solution.checks.widths import unresolved_at
from phifd.solution.data.formulas import as_formula, within
from phifd.solution.data.interface_sources import (
    Batches,
    at_interfaces,
    keep_on_its_side,
    lacks_branches,
)

# Values at the nodes and means over cells differ by h²Δf/24. Where one gives way to the other, this
# many cells from a break, that costs under 0.2% of the power.
_BAND = 10
_LEAST_VOLUME = 0.01  # a smaller cell hands its power to a neighbour
_NARROW = 2.0  # cells
# Relative to the size of f: a range in a cut cell, and an error of a node's value, that matter.
_JUMP, _MISSED = 0.5, 0.04
_DOUBTFUL = 0.05  # of the power, in cells whose constants a method may not integrate exactly


@dataclass(frozen=True, eq=False)
class CellMeans:
    """The function that is `means` on the cells of the ascending `nodes`, and elsewhere `f`."""

    f: Field
    grid: Grid
    nodes: Ints
    means: Floats

    def __call__(self, *point: Floats) -> Floats:
        grid, point = self.grid, np.broadcast_arrays(*point)
        index = [
            np.rint((x - a[0]) / grid.h).astype(int) for x, a in zip(point, grid.axes, strict=True)
        ]
        node = np.ravel_multi_index(index, grid.shape, mode="clip")
        place = np.searchsorted(self.nodes, node).clip(max=len(self.nodes) - 1)
        values, elsewhere = np.array(self.means[place]), self.nodes[place] != node
        values[elsewhere] = self.f(*(x[elsewhere] for x in point))
        return values


@dataclass(frozen=True)
class AveragedSource:
    """f for one grid, with the fractions of its power in cells with a break, and in cut ones."""

    f: Field
    at_breaks: float = 0.0
    at_boundary: float = 0.0


def source_on_grid(problem: Problem, domain: Domain, method: Method) -> AveragedSource:
    """f, with its means over the cells that do not resolve it, if there are any."""
    if lacks_branches(problem, domain):
        return AveragedSource(Field(problem.f.name, WithoutBranches(problem.f)))
    grid, probes = domain.grid, Probes(domain)
    formula = as_formula(problem, "f", probes)
    rough_nodes = Switched(formula, probes).cells(lambda boxes: boxes.rough) if formula else ()
    if formula is None or not len(rough_nodes):
        return AveragedSource(problem.f)

    # Integrate f over the cells near its breaks, and see whether the nodes miss anything.
    volume = domain.inside.astype(float)
    cells = cut_cells(domain)
    volume.flat[cells.nodes] = cells.volume
    whole, reached = domain.inside & (volume > 1 - 1e-9), dilate(volume > 0)
    rough = np.zeros(grid.shape, dtype=bool)
    rough.flat[rough_nodes] = reached.flat[rough_nodes]
    band = dilate(rough, _BAND) & reached
    is_smooth = whole & ~dilate(rough)
    nodes = np.flatnonzero(band & ~is_smooth)
    power, change, size = _integrals(formula, probes, nodes)
    is_whole, is_rough = whole.flat[nodes], rough.flat[nodes]
    sampled, means = domain.sample(problem.f, nodes[is_whole]), power[is_whole]
    missed = np.abs(sampled - means) > _MISSED * np.abs([sampled, means]).max(initial=0)
    jumps = change[is_rough & ~is_whole] > _JUMP * size
    if not (jumps.any() or missed.any()):
        return AveragedSource(problem.f)  # It only bends a little, or is rough beyond the boundary.

    thin = thin_pieces(Switched(within(probes, formula), probes), _NARROW)
    if thin is None and problem.layout and "jumps" in method.supports and (method.order or 2) > 2:
        return AveragedSource(problem.f)  # Means would spoil the order of such a method.
    if thin is not None:
        _warn_of_points(thin, grid)

    # The power of each cell in the band around the breaks gives its mean.
    total = np.zeros(grid.size)
    np.add.at(total, _carriers(grid, nodes, np.where(band, volume, 0)), power)
    smooth = np.flatnonzero(band & is_smooth)
    for offset in (cell_corners(grid.dim) - 0.5) * grid.h / np.sqrt(3):  # Gauss's points
        total[smooth] += problem.f(*grid.points(smooth) + offset[:, None]) / 2**grid.dim
    elsewhere = domain.sample(problem.f, np.flatnonzero(domain.inside & ~band))
    fractions = np.abs(total) / ((np.abs(total).sum() + np.abs(elsewhere).sum()) or 1)
    at_breaks, at_boundary = (
        float(fractions[own.ravel()].sum()) for own in (rough, rough & ~whole)
    )
    if thin is not None and problem.interfaces:
        quadrature = partial(_quadrature, formula, probes)
        keep_on_its_side(total, problem, domain, rough, volume >= _LEAST_VOLUME, quadrature)
    by_material = thin is None and problem.interfaces and "jumps" in method.supports
    nodes = np.flatnonzero(band & ~at_interfaces(problem, domain) if by_material else band)
    means = total[nodes] / np.maximum(volume.flat[nodes], _LEAST_VOLUME)

    def averaged(f: Field) -> Field:
        return Field(f.name, CellMeans(f, grid, nodes, means)) if nodes.size else f

    f = averaged(problem.f)
    if by_material and problem.layout:
        branches = tuple(map(averaged, problem.branches(problem.f)))
        f = Field(f.name, Piecewise(problem.layout, branches))
    return AveragedSource(f, at_breaks, at_boundary)


def _integrals(f: Formula, probes: Probes, nodes: Ints) -> tuple[Floats, Floats, float]:
    """∫f over the domain's part of each cell, in units of hᵈ, f's range there, and its size."""
    power = np.zeros(len(nodes))
    least, most = np.full((2, len(nodes)), np.nan)
    for cell, _, values, terms in _quadrature(f, probes, nodes):
        power += np.bincount(cell, terms, len(nodes))
        np.fmin.at(least, cell, values)
        np.fmax.at(most, cell, values)
    size = np.fmax.reduce(np.abs([least, most]), axis=None, initial=0)
    return power, most - least, float(size)


def _quadrature(f: Formula, probes: Probes, nodes: Ints) -> Batches:
    """A rule for ∫f over the domain's part of the cells of `nodes`."""
    low, high = probes.cell_boxes(nodes)
    real = (high > low).all(axis=0)
    if is_voxels(probes.domain):
        real &= probes.domain.inside.flat[nodes]
    else:
        f = within(probes, f, walls=False)
    function, unit = Switched(f, probes), probes.grid.h**probes.grid.dim
    for rule in volume_rule(function, low[:, real], high[:, real]):
        values = function(*rule.points)
        terms = rule.weights * np.where(np.isfinite(values), values, 0) / unit
        yield np.flatnonzero(real)[rule.box], rule.points, values, terms


def _carriers(grid: Grid, nodes: Ints, volume: Floats) -> Ints:
    """Each node itself or, if its cell is next to empty, the neighbour whose cell is fullest."""
    carriers, empty = nodes.copy(), volume.flat[nodes] < _LEAST_VOLUME
    steps = neighbour_offsets(grid.dim) @ grid.strides
    around = (nodes[empty] + steps[:, None]).clip(0, grid.size - 1)
    carriers[empty] = around[volume.flat[around].argmax(axis=0), range(empty.sum())]
    return carriers


def _warn_of_points(thin: Thin, grid: Grid) -> None:
    """Warn of an unresolved point or line source. Beside a sheet, u hardly depends on its width."""
    stands_out = (np.abs(thin.value) > np.nan_to_num(np.abs(thin.beside))).all(axis=0)
    points = thin[thin.is_bounded & stands_out & (thin.width < grid.h)]
    if points.width.size:
        effect = "its cell gets its power, but u within a few cells of it is too flat; "
        warn(unresolved_at("a source", points, grid, effect))


def warn_of_sampling(
    problem: Problem, domain: Domain, source: AveragedSource, method: str, system: System | None
) -> None:
    """Warn if a method other than finite volumes may lose the power of a source or a patch.

    Finite differences take the means of whole cells exactly, and what they miss beside a Dirichlet
    boundary leaves through it at once.
    """
    on_grid = isinstance(system, GridSystem)
    if on_grid and system and system.totals:
        return
    fraction = source.at_breaks
    if on_grid:
        fraction = source.at_boundary if problem.has_natural_part else 0
    cure = "so some may be lost or gained; cut_cell keeps it"
    if fraction > _DOUBTFUL:
        where = f"{fraction:.0%} of the power lies at the source's edges"
        warn(f"{method} samples f, and {where}, {cure}")
    if not has_free_outlines(problem):
        return
    for k, part in enumerate(problem.parts):
        data = [field for field in (part.g, part.beta) if field and field.constant != 0]
        if data and not part.essential:
            subfacets = subfacets_of(problem, domain)
            own = subfacets[subfacets.part == k]
            own = own[np.any([field(*own.centre) != 0 for field in data], axis=0)]
            if np.count_nonzero(own.fraction < 1) > _DOUBTFUL * own.area.sum():
                warn(
                    f"{method} samples the patch {part.name!r}, and much of its power passes "
                    f"within a cell of its edges, {cure}"
                )
