"""Richardson's estimate of the error, from solutions on grids of spacing h, 2h and 4h.

The error has two sources: the Laplacian, of the method's order, and the boundary condition, of up
to one order more. On useful grids they are of one size and may cancel, so that no one order
describes their sum. The second is harmonic, which lets one more coarse solve tell them apart.
That is done for Poisson's equation with Dirichlet data; any other error is taken as a whole.

With materials the error depends on how interfaces cut the cells, so the differences are averaged
over shifts of the coarser grids. Where an essential condition meets a natural one, u is singular,
and the error jumps too much for an order to be observed. It is then taken from their angle. A Robin
condition with βh > a counts as essential, since on that grid it all but prescribes u.

A union of voxels would lose its shape on a coarser grid, so it is compared with a finer one.

See Richardson and Gaunt, The deferred approach to the limit, Phil. Trans. R. Soc. A 226 (1927),
and for the observed order Roache, Verification and Validation in Computational Science and
Engineering (1998).
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from phifd._util.arrays import Bools, Floats
from phifd.errors import PhifdError, catch_warnings, warn
from phifd.expressions.formula import number
from phifd.geometry import Domain, Field, Nodal
from phifd.geometry.level_set import is_voxels
from phifd.geometry.roots import normal
from phifd.problem import Problem
from phifd.schemes import fd
from phifd.shapes import locate
from phifd.solution.checks.resolution import check_resolution, unresolved
from phifd.solution.discretisation import Discretisation
from phifd.solution.grid_function import cropped
from phifd.solution.report import Estimate
from phifd.solution.solution import Solution

_ROUNDING = 1e-11  # of the size of u
_UNSEEN = 0.02  # an estimate below this means only that no grid has seen what is too thin
_LOWEST_ORDER = 0.5  # that of a crack
_VOXEL_ORDER = 4 / 3  # that of a re-entrant right angle
_SINGULAR = 1.5  # a junction that leaves less than this order sets the error
_NO_FLUX = 1e-6  # of the energy over the size of u, as on insulated and floating parts


def tolerance(order: float | None) -> float:
    """The `rtol` of the solves, whose own error must not show in the differences."""
    return 1e-10 if (order or 2) <= 2 else 1e-13


def estimate_error(
    fine: Discretisation, problem: Problem, u: Solution, *, integrals: bool = True
) -> Estimate | None:
    """The estimate, with a warning if the grid does not resolve the shape.

    Without `integrals`, which take most of the time, only `l2`, `linf` and `order` are meant.
    """
    voxels = is_voxels(fine.domain)
    if integrals:
        _ = u.energy  # is found now, with the fluxes, so that their warnings are not caught below
    try:
        with catch_warnings():  # what other grids warn of is not true of this one
            if voxels:
                errors = _by_refining(fine, problem, u)
            elif (order := _order_at_junctions(problem, fine.domain)) < _SINGULAR:
                errors = _at_junctions(fine, problem, u, order)
            elif problem.materials:
                errors = _with_materials(fine, problem, u)
            else:
                errors = _by_coarsening(fine, problem, u, integrals)
            coarse, native = (u.inside, None) if voxels else _other_masks(fine)
    except PhifdError as error:
        if voxels:
            warn(f"there is no estimate, since a finer grid fails: {error}")
        else:
            unresolved(f"a coarser one fails ({str(error).partition(';')[0]})")
        return None
    estimate = errors.relative_to(fine, u)
    if fine.is_too_thin and max(estimate.l2, estimate.flux or 0) < _UNSEEN:
        warn("there is no estimate, since the grid does not resolve the shape or its materials")
        return None
    check_resolution(estimate, u.inside, coarse, native)
    return estimate


@dataclass(frozen=True)
class _Errors:
    """Absolute errors: at a sample of the nodes, of the integrals, and of the worst flux."""

    values: Floats
    integral: float
    energy: float | None
    flux: float | None
    order: float | None
    peak: float = 0.0  # the largest error, if that falls more slowly than `values` do

    def relative_to(self, discretisation: Discretisation, u: Solution) -> Estimate:
        values, cell = u.u[u.inside], u.h**u.u.ndim
        size, span, spread = _scales(discretisation, values)
        of_values = abs(self.values.mean()) * len(values) * cell
        integral = max(self.integral, of_values) / (np.abs(values).sum() * cell or 1.0)
        flux = None
        if self.flux is not None:
            largest = max(map(abs, u.fluxes.values()))
            flux = self.flux / largest if largest * size > _NO_FLUX * u.energy else None
        l2 = _rms(self.values / span) / spread
        linf = max(np.abs(self.values).max(), self.peak) / span
        is_constant = span == size and spread == 1
        energy = None if is_constant or self.energy is None else self.energy / u.energy
        return Estimate(l2, float(linf), self.order, float(integral), flux, energy)


@dataclass(frozen=True)
class _Difference:
    """u₂ₕ − uₕ at the inside nodes of the coarser grid, and its two parts."""

    total: Floats
    interior: Floats  # 0 on the boundary
    boundary: Floats  # harmonic

    @classmethod
    def between(
        cls, fine: Solution, coarse: Solution, discretisation: Discretisation, problem: Problem
    ) -> "_Difference":
        from scipy.ndimage import laplace

        total = _at_common_nodes(coarse, fine, [0] * fine.u.ndim)
        interior = np.zeros_like(total)
        if not problem.needs:
            source = np.nan_to_num(-laplace(total, mode="constant", cval=np.nan)) / coarse.h**2
            f = Field("f", Nodal(source, discretisation.grid, degree=1))
            interior = discretisation.solve(replace(problem, f=f, g=Field("g", number(0)))).u
        known = ~np.isnan(total)
        return cls(total[known], interior[known], (total - interior)[known])


def _by_coarsening(fine: Discretisation, problem: Problem, u: Solution, integrals: bool) -> _Errors:
    """An error C·hᵖ changes by (2ᵖ − 1)·C·hᵖ from h to 2h, and by 2ᵖ times that from 2h to 4h."""
    middle, coarse, p = fine.coarser, fine.coarser.coarser, fine.order
    u2, u4 = middle.solve(problem), coarse.solve(problem)
    last = _Difference.between(u, u2, middle, problem)
    before = _Difference.between(u2, u4, coarse, problem)
    size, span, _ = _scales(fine, u.u[u.inside])
    noise = _noise(fine, size, span)

    def order(now: Floats, then: Floats) -> float | None:
        small, large = _rms(now / span), _rms(then / span)
        return float(np.log2(large / small)) if min(small, large) > noise else None

    observed = order(last.total, before.total)
    lowest = np.clip(observed or p, _LOWEST_ORDER, p)
    highest = p if problem.needs else p + 1
    q = np.clip(order(last.boundary, before.boundary) or p, lowest, highest)
    error = last.interior / (2**p - 1) + last.boundary / (2**q - 1)
    if not integrals:
        return _Errors(error, 0.0, None, None, observed)

    # A sum errs by an amount that depends on how the cells are cut. So the change before the last,
    # scaled down, guards against a last one that is small by chance.
    near, far = abs(u.integral - u2.integral), abs(u2.integral - u4.integral)
    integral = max(near, far / 2**p) / (2**p - 1)

    def extrapolated(near: float, far: float) -> float:
        ratio = np.clip(far / near, 2**_LOWEST_ORDER, 2**p) if near else 2**p
        return float(max(near, far / 2**p) / (ratio - 1))

    energy = extrapolated(abs(u.energy - u2.energy), abs(u2.energy - u4.energy))
    flux = extrapolated(_flux_change(u, u2), _flux_change(u2, u4)) if problem.boundary else None
    return _Errors(error, integral, energy, flux, observed)


def _at_junctions(fine: Discretisation, problem: Problem, u: Solution, order: float) -> _Errors:
    """An error C·hᵖ changes by (4ᵖ − 1)·C·hᵖ from h to 4h. At the junction its order is p/2."""
    values, (_, peak, *totals) = _over_shifts(fine, problem, u, 4)
    divisor = 4**order - 1
    integral, energy, flux = (total / divisor for total in totals)
    return _Errors(values / divisor, integral, energy, flux, None, peak / 2**order)


def _with_materials(fine: Discretisation, problem: Problem, u: Solution) -> _Errors:
    """An error C·hᵖ changes 2ᵖ + 1 times as much from h to 4h as from h to 2h."""
    values, near = _over_shifts(fine, problem, u, 2)
    far = _over_shifts(fine, problem, u, 4)[1]
    factors = (far / np.where(near > 0, near, np.inf) - 1).clip(min=2**_LOWEST_ORDER)
    size, span, _ = _scales(fine, u.u[u.inside])
    observed = float(np.log2(factors[0])) if near[0] > _noise(fine, size, span) * span else None
    divisors = factors.clip(max=2**fine.order) - 1
    _, peak, integral, energy, flux = (near / divisors).tolist()
    of_parts = flux if problem.boundary else None
    return _Errors(values / divisors[0], integral, energy, of_parts, observed, peak)


def _over_shifts(
    fine: Discretisation, problem: Problem, u: Solution, step: int
) -> tuple[Floats, Floats]:
    """The differences from u on shifted grids of spacing `step` × h.

    Returns
    -------
    Those at the nodes of all the grids; and the root mean squares, over the grids, of their own
    root mean square, their maximum, and the changes of the integral, the energy and the fluxes.
    """
    differences, changes, dim = [], [], fine.grid.dim
    for shift in itertools.product(range(step), repeat=min(dim, 2)):
        leads = (*shift, sum(shift) % step)[:dim]
        try:
            other = fine.thinned(step, leads).solve(problem)
        except PhifdError:
            if any(leads):  # A small part may fall between the nodes of some of the grids.
                continue
            raise
        at_nodes = _at_common_nodes(other, u, leads)
        differences.append(at_nodes[~np.isnan(at_nodes)])
        flux = _flux_change(u, other) if problem.boundary else 0
        norms = _rms(differences[-1]), np.abs(differences[-1]).max()
        changes.append([*norms, other.integral - u.integral, other.energy - u.energy, flux])
    return np.concatenate(differences), np.sqrt(np.mean(np.square(changes), axis=0))


def _noise(fine: Discretisation, size: float, span: float) -> float:
    """The relative difference below which no order is observed."""
    return max(10 * tolerance(fine.order), 1e-3 * _ROUNDING * size / span)


def _at_common_nodes(coarse: Solution, fine: Solution, leads: Sequence[int]) -> Floats:
    """coarse − fine at the nodes of the coarser grid, which starts `leads` fine cells earlier."""
    step = round(coarse.h / fine.h)
    padded = np.pad(fine.u, [(lead, step) for lead in leads], constant_values=np.nan)
    return coarse.u - padded[tuple(slice(0, step * size, step) for size in coarse.u.shape)]


def _order_at_junctions(problem: Problem, domain: Domain) -> float:
    """The order that is left where an essential part meets a natural one.

    At the widest angle α, u varies as r^λ with λ = π/2α, which leaves the order 2λ.
    """
    from scipy.spatial import KDTree

    if not problem.has_natural_part:
        return np.inf
    cut, h = fd.cut_edges(domain), domain.grid.h
    points = np.array(cut.point(cut.crossing()))
    normals = normal(domain.phi, points, h)
    found = problem.conditions(points, normals)
    a = domain.sample(problem.a, cut.origin) if problem.a else 1
    is_essential = found.essential | (found.beta * h > a)
    essential, natural = np.flatnonzero(is_essential), np.flatnonzero(~is_essential)
    distance, nearest = KDTree(points.T[essential]).query(
        points.T[natural], distance_upper_bound=1.5 * h
    )
    natural, essential = natural[np.isfinite(distance)], essential[nearest[np.isfinite(distance)]]
    apart = found.part[natural] != found.part[essential]
    natural, essential = natural[apart], essential[apart]
    turn = np.arccos((normals[:, natural] * normals[:, essential]).sum(axis=0).clip(-1, 1))
    step = points[:, natural] - points[:, essential]
    opening = (normals[:, natural] - normals[:, essential]) * step
    return np.pi / np.max(np.pi - np.sign(opening.sum(axis=0)) * turn, initial=1)


def _by_refining(discretisation: Discretisation, problem: Problem, u: Solution) -> _Errors:
    """Each cell is compared with the mean of its halves."""
    finer = discretisation.finer.solve(problem)
    factor = 1 / (1 - 2**-_VOXEL_ORDER)
    halves = finer.u.reshape([k for size in u.u.shape for k in (size, 2)])
    change = u.u - halves.mean(axis=tuple(range(1, halves.ndim, 2)))
    flux = factor * _flux_change(u, finer) if problem.boundary else None
    energy = factor * abs(u.energy - finer.energy)
    return _Errors(factor * change[u.inside], 0.0, energy, flux, None)


def _flux_change(one: Solution, other: Solution) -> float:
    return max(abs(flux - other.flux(part)) for part, flux in one.fluxes.items())


def _scales(discretisation: Discretisation, values: Floats) -> tuple[float, float, float]:
    """The size of u; its widest range in a component; and its RMS deviation over that range."""
    size = np.abs(values).max() or 1.0
    low, high = discretisation.domain.components.ranges(values)
    span = (high - low).max()
    if span <= _ROUNDING * size:  # u is constant on each connected component
        return size, size, 1.0
    return size, span, _rms(discretisation.domain.components.centred(values) / span)


def _other_masks(fine: Discretisation) -> tuple[Bools, Bools | None]:
    """The shape at the spacing 2h, and on the samples that it came as if those are coarser."""
    halved, native = cropped(fine.coarser.domain.inside, fine.coarser.grid.shape), fine.shape.native
    if native is None or native.h < 1.01 * fine.grid.h:
        return halved, None
    return halved, cropped(locate(fine.shape, native).inside, native.shape)


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))
