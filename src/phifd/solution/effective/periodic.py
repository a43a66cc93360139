"""The cell problem of periodic homogenisation, for any conservative scheme on a grid.

For each axis k it asks for the u with −∇·(a∇u) = 0 and u(x + Lⱼeⱼ) = u(x) + Lₖδⱼₖ. The mean of a∇u
is column k of the effective tensor (Bensoussan, Lions and Papanicolaou, Asymptotic Analysis for
Periodic Structures, 1978).

No scheme has to wrap round. The cell is continued periodically by a margin, the method assembles
that larger box with insulated walls, and the margin's unknowns are folded back onto the cell's.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from phifd._util.arrays import Box, Floats, Ints
from phifd.driver import Driver
from phifd.errors import InputError, RunError, catch_warnings, warn
from phifd.expressions import csg
from phifd.geometry import Domain, Field, Grid, Nodal
from phifd.geometry.field import Function
from phifd.problem import Problem
from phifd.problem.layout import Layout, Piecewise
from phifd.schemes.fd import GridSystem
from phifd.schemes.fd.coefficients import is_cellwise
from phifd.schemes.fv.system import PeriodicSystem
from phifd.schemes.null_space import PIN
from phifd.shapes import Shape, Voxels, locate
from phifd.solution.discretisation import Discretisation
from phifd.solution.progress import step

_MARGIN = 6  # cells, which is farther than the rows of a scheme may reach
_QUANTUM = 2.0**-36  # of a cell; positions are rounded to it, so that a point's images agree
_INSET = 1e-9  # of a cell: the data on a face of the box are read this far within
_STEEPNESS = 2  # a bound on a level set's slope, over its typical one
_STRAIN = 1e-3  # by which a side may be stretched to whole cells without a warning
_REFINEMENTS = 8
_BLOCKED = 1e-3  # of the least a: a smaller flux is judged against this, since it may be 0
_SETTLED = 1e-7  # the relative change of the flux at which refinement stops
_UNSETTLED = 1e-3  # and the one above which its last step gets a warning


@dataclass(frozen=True, eq=False)
class UnitCell:
    """A box that repeats along every axis, with `counts` cubes of side h on each.

    A side that is no whole multiple of h is stretched to the nearest one.
    """

    box: Box
    h: float

    @classmethod
    def fitted(cls, box: Box, h: float, may_refine: bool) -> "UnitCell":
        """With cubes of about this side or, if `may_refine`, a few more that fit better."""
        longest = np.ptp(box, axis=1).max()
        n = round(longest / h)
        cells = [cls(box, longest / m) for m in range(n, n + max(n // 4, 8))]
        best = min(cells, key=lambda cell: round(cell.strain, 5))
        chosen = best if may_refine else cells[0]
        if chosen.strain > _STRAIN:
            advice = "raise n" if best.strain > _STRAIN else f"n = {best.counts.max()} fits"
            warn(
                f"with n = {chosen.counts.max()} the periodic box is not made of whole cells, so "
                f"it is stretched by {chosen.strain:.2%}; {advice}"
            )
        return chosen

    @property
    def counts(self) -> Ints:
        return np.rint(np.ptp(self.box, axis=1) / self.h).astype(int).clip(min=1)

    @property
    def strain(self) -> float:
        return float(np.abs(self.counts * self.h / np.ptp(self.box, axis=1) - 1).max())

    def grid(self, margin: int) -> Grid:
        """The centres of the cubes, with `margin` more on every side."""
        sides = zip(self.box, self.counts, strict=True)
        axes = (low + self.h * (np.arange(-margin, n + margin) + 0.5) for (low, _), n in sides)
        return Grid(tuple(axes), self.h)

    def wrapped(self, function: Function) -> Floats:
        """The values at the centres of the cubes, continued periodically over the margin."""
        return np.pad(function(*np.ix_(*self.grid(0).axes)), _MARGIN, "wrap")

    def field(self, field: Field) -> Field:
        """The periodic continuation of a field."""
        if field.constant is not None:
            return field
        if is_cellwise(field.function, self.grid(0)):
            return Field(field.name, Nodal(self.wrapped(field), self.grid(_MARGIN), degree=0))
        return Field(field.name, lambda *point: field(*self._in_box(self._in_cubes(point))))

    def level_set(self, level_set: Function) -> Function:
        """The periodic continuation of a level set, which is continuous across the faces.

        Where the shape meets one face and not the opposite one, that face becomes its boundary. A
        level set that is periodic already stays as it is.
        """
        rise = _STEEPNESS * csg.slope(level_set, self.box) * self.h  # at most, across one cube
        continued = partial(self._joined, level_set, rise, len(self.box))
        return lambda *point: continued(self._in_cubes(point))

    def _joined(self, level_set: Function, rise: float, axes: int, cubes: Floats) -> Floats:
        """The level set, made continuous across the faces of the first `axes` axes."""
        if not axes:
            return np.array(level_set(*self._in_box(cubes)))
        own = self._joined(level_set, rise, axes - 1, cubes)
        position, count = cubes[axes - 1], self.counts[axes - 1]
        to_face = np.minimum(position, count - position)
        near = (rise * to_face < np.abs(own)) & (to_face < _MARGIN / 2)
        if near.any():
            opposite = cubes[:, near]
            opposite[axes - 1] = np.where(position[near] < count / 2, count, 0)
            sign = np.sign(own[near])
            beyond = np.maximum(sign * self._joined(level_set, rise, axes - 1, opposite), 0)
            own[near] = sign * np.minimum(np.abs(own[near]), rise * to_face[near] + beyond)
        return own

    def _in_cubes(self, point: tuple[Floats, ...]) -> Floats:
        """The position of a point's image in the box, in units of h from its low corner."""
        axes = zip(np.broadcast_arrays(*point), self.box, self.counts, strict=True)
        return np.array(
            [np.rint((x - low) / self.h / _QUANTUM) * _QUANTUM % n for x, (low, _), n in axes]
        )

    def _in_box(self, cubes: Floats) -> list[Floats]:
        axes = zip(cubes, self.box, self.counts, strict=True)
        return [low + (high - low) * x.clip(_INSET, n - _INSET) / n for x, (low, high), n in axes]


def periodic_tensor(
    discretisation: Discretisation, problem: Problem, may_refine: bool
) -> tuple[Floats, Domain, Box]:
    """The effective tensor of `problem`, which has no sources and insulates its whole boundary.

    With it come the continued domain, and the box of whole cells that is one period of that.
    With `may_refine`, a shape that has no grid of its own may get a finer one that fits its box.
    """
    shape, settings = discretisation.shape, discretisation.settings
    if reason := settings.method.refusal(replace(problem, periodic=True)):
        raise InputError(reason)
    problem.nodal_a(discretisation.domain)  # refuses an a that is not positive, at its true place
    cell = UnitCell.fitted(_period(shape), discretisation.grid.h, may_refine and not shape.native)
    grid = cell.grid(_MARGIN)
    box = [(low - cell.h / 2, high + cell.h / 2) for low, high in grid.box]
    if shape.voxels and shape.voxels.unsmoothed and shape.voxels.are_cells_of(cell.grid(0)):
        inside = cell.wrapped(shape.voxels.sign) < 0
        voxels = Voxels(inside, inside, np.array(grid.box)[:, 0], np.full(grid.dim, grid.h), True)
        continued = Shape(box, lambda _: voxels.distance, voxels=voxels)
    else:
        phi = cell.level_set(Field("φ", shape.level_set(cell.grid(0))))
        continued = replace(shape, box=box, level_set=lambda _: phi)
    with catch_warnings():  # The shape has given its warnings already, at their true places.
        domain = locate(continued, grid)
        driver = Driver(settings, lambda: domain, lambda _, doing: step(doing))
    system = driver.discretise(_continued(problem, cell, domain.phi, box))
    if not isinstance(system, GridSystem):
        raise RunError(f"{settings.method.name} supports periodic boxes, but has no grid system")
    folded = _Folded(system, cell)
    tensor = np.transpose([folded.mean_flux(driver, axis) for axis in range(grid.dim)])
    return tensor, domain, [(low - cell.h / 2, high + cell.h / 2) for low, high in cell.grid(0).box]


def _period(shape: Shape) -> Box:
    """The box that repeats. That of a mask holds its outermost entries whole."""
    if not (voxels := shape.voxels):
        return shape.box
    low = voxels.first - voxels.spacing / 2
    return list(zip(low, low + voxels.spacing * voxels.inside.shape, strict=True))


def _continued(problem: Problem, cell: UnitCell, phi: Field, box: Box) -> Problem:
    """The periodic continuation of a problem, within `box`."""
    layout = problem.layout
    if layout:
        regions = list(layout.regions)
        for k, region in enumerate(regions):
            if own := region.level_set:
                regions[k] = replace(region, level_set=Field(own.name, cell.level_set(own)))
        layout = Layout(tuple(regions), box)
    a = problem.a and cell.field(problem.a)
    if layout and problem.a:
        a = Field("a", Piecewise(layout, tuple(map(cell.field, problem.branches(problem.a)))))
    interfaces = tuple(
        replace(interface, resistance=interface.resistance and cell.field(interface.resistance))
        for interface in problem.interfaces
    )
    return replace(problem, phi=phi, a=a, layout=layout, interfaces=interfaces, periodic=True)


class _Folded:
    """The equations of a cell's own unknowns, from the system of its continuation."""

    def __init__(self, system: GridSystem, cell: UnitCell) -> None:
        self._cell, counts = cell, cell.counts
        self._least_flux = _BLOCKED * system.operator.least_a
        points = np.array(system.domain.grid.points(system.nodes))
        cubes = np.floor((points - np.array(cell.box)[:, :1]) / cell.h).astype(np.intp)
        # For each unknown: which copy of the cell it lies in, and its image among the cell's own.
        self._copy, within = np.divmod(cubes, counts[:, None])
        self._own = ~self._copy.any(axis=0)
        place, size = np.ravel_multi_index(tuple(within), tuple(counts)), int(self._own.sum())
        if not size:
            raise InputError("the domain is empty; check the sign of φ and the box, or raise n")
        number = np.zeros(counts.prod(), dtype=np.intp)
        number[place[self._own]] = np.arange(size)
        self._image = number[place]

        # Each row sums to 0 but for pins, so the entries off the diagonal tell all.
        entries = system.matrix.tocoo()
        in_corner = np.count_nonzero(self._copy, axis=0) > 1
        kept = (entries.row != entries.col) & ~in_corner[entries.row]
        rows, columns, values = entries.row[kept], entries.col[kept], entries.data[kept]
        self._entries = rows, columns, values
        kept = self._own[rows] & (self._image[rows] != self._image[columns]) & (values != 0)
        places = self._image[rows[kept]], self._image[columns[kept]]
        matrix = _pinned(sparse.csr_array((values[kept], places), shape=(size, size)))
        self._system = PeriodicSystem(matrix, place[self._own], tuple(counts))

    def mean_flux(self, driver: Driver, axis: int) -> Floats:
        """The mean of a∇u for a mean gradient along `axis`, by iterative refinement.

        The flux through a face of the cell is all that leaves the margin beyond that face, since
        the margin's end is insulated, and the fluxes through its sides cancel by periodicity.
        """
        h, counts = self._cell.h, self._cell.counts
        beyond = (self._copy < 0) & (np.count_nonzero(self._copy, axis=0) == 1)
        rise = h * counts[axis] * self._copy[axis]
        periodic, flux = np.zeros(self._system.size), np.full(len(counts), np.inf)
        for _ in range(_REFINEMENTS):
            outflow, last = self._outflow(periodic[self._image] + rise), flux
            flux = -np.array([outflow[rows].sum() for rows in beyond]) * h * counts / counts.prod()
            size = max(np.abs(flux).max(), self._least_flux)
            change = np.abs(flux - last).max() / size
            if change <= _SETTLED:
                break
            periodic -= driver.solve_system(self._system, outflow[self._own]).x
        if change > _UNSETTLED:
            warn(f"the contrast is so high that rounding leaves the tensor {change:.1%} uncertain")
        return np.where(np.abs(flux) > _SETTLED * size, flux, 0)

    def _outflow(self, u: Floats) -> Floats:
        """Au, from differences of u, which keeps it accurate in a good conductor."""
        rows, columns, values = self._entries
        return np.bincount(rows, values * (u[columns] - u[rows]), len(u))


def _pinned(couplings: sparse.csr_array) -> sparse.csr_array:
    """The matrix with these entries off the diagonal, and one pin on each connected piece."""
    diagonal = -couplings.sum(axis=1)
    _, piece = sparse.csgraph.connected_components(couplings, directed=False)
    by_size = np.argsort(-diagonal, kind="stable")
    pins = by_size[np.unique(piece[by_size], return_index=True)[1]]
    diagonal[pins] = np.where(diagonal[pins] > 0, (1 + PIN) * diagonal[pins], 1)
    return couplings + sparse.diags_array(diagonal)
