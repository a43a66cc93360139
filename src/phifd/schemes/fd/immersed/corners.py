"""Singular functions at the corners of a plane domain with Dirichlet sides.

At a corner of angle α, u = Σ Kₛs + a smooth function, where s = r^λ sin λθ for λ = mπ/α. A scheme
Au = b leaves the residual τₛ = As − b(s) on each s, and a local fit gives Kₛ = Fₛu + γₛ. So

    (A − Σ τₛFₛ) u = b + Σ τₛγₛ

has the order that the scheme has on smooth solutions. Singular functions with unknown coefficients
go back to Fix, Gulati and Wakoff, J. Comput. Phys. 13 (1973).
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from phifd._util.arrays import Floats, Ints
from phifd.errors import InputError, warn
from phifd.geometry import Domain
from phifd.geometry.constrained_fit import Monomials
from phifd.geometry.field import describe
from phifd.geometry.partition import partition_of
from phifd.geometry.reconstruction.singular import Singularity
from phifd.geometry.roots import crossing
from phifd.schemes.fd.immersed.crossings import Crossings
from phifd.schemes.fd.system import GridSystem
from phifd.schemes.system import checksums

# (f at the inside nodes, each crossing's datum) → the scheme's b, which overwrites f
RightSide = Callable[[Floats, Floats], Floats]

_FIT_RADIUS = 1.5  # times the scheme's order, in cells; no stencil reaches further either
_WIDEST = 0.25  # the largest radius within which τ is kept, as a fraction of the domain's extent
_PROBE, _RAYS = 0.25, 96  # the sides are sought on a circle of this many cells, at so many points
_WHOLE = 1e-4  # an exponent this near an integer is taken for it
_MILD = 1.2 * np.pi  # a corner up to this angle is left out without a warning


class EnrichedSystem(GridSystem):
    """A system on a grid, less the term of low rank Σ τₛFₛ.

    Parameters
    ----------
    plain : the scheme's own system Au = b
    corners : the singular functions, without their coefficients
    residuals, fits, offsets : τₛ in columns, Fₛ in rows, and γₛ
    """

    def __init__(
        self,
        plain: GridSystem,
        corners: list[Singularity],
        residuals: sparse.csc_array,
        fits: sparse.csr_array,
        offsets: Floats,
    ) -> None:
        rhs = plain.rhs + residuals @ offsets
        super().__init__(
            plain.problem, plain.domain, plain.outside, plain.extra, rhs, plain.operator
        )
        self.order, self.null_space = plain.order, plain.null_space
        self.corners, self.residuals, self.fits, self.offsets = corners, residuals, fits, offsets

    @property
    def signature(self) -> object:
        return [super().signature, checksums(self.fits)]

    @cached_property
    def matrix(self) -> sparse.csr_array:
        plain = GridSystem.matrix.func(self)  # type: ignore[attr-defined]
        return sparse.csr_array(plain - self.residuals @ self.fits)

    def apply(self, x: Floats) -> Floats:
        if "matrix" in self.__dict__:
            return self.matrix @ x
        return super().apply(x) - self.residuals @ (self.fits @ x)

    def singularities(self, x: Floats) -> list[Singularity]:
        """The singular part of the solution `x` at each corner."""
        found = iter((self.fits @ x + self.offsets).tolist())
        return [
            replace(corner, coefficients=tuple(itertools.islice(found, len(corner.exponents))))
            for corner in self.corners
        ]


def enriched(system: GridSystem, edges: Crossings, right_side: RightSide, order: int) -> GridSystem:
    """`system` with the singular functions below `order`, at the problem's known corners."""
    domain = system.domain
    if partition_of(domain).ranks.size > 1:
        raise InputError(
            "the singular functions of corners tie distant nodes together, and run on one rank "
            "only; run without mpiexec, or set the parameter corners to false"
        )
    corners = list(_resolved_corners(edges, order))
    if not corners:
        return system
    points = np.array(domain.grid.points(domain.nodes))
    residuals, fits, offsets = [], [], []
    for corner in corners:
        distance, reach = corner.distance(points), _FIT_RADIUS * order * domain.grid.h
        nearby = np.flatnonzero(distance < corner.radius + 2 * reach)
        for unit in np.eye(len(corner.exponents)):
            s = replace(corner, coefficients=tuple(unit))
            residual = _residual(s, nearby, system, edges, right_side)
            residual[distance >= corner.radius] = 0
            residuals.append(sparse.csr_array(residual[None]))
        on_u, offset = _fit(corner, np.flatnonzero(distance <= reach), edges, order)
        fits.append(on_u)
        offsets.append(offset)
    columns, rows = sparse.vstack(residuals, "csr").T, sparse.vstack(fits, "csr")
    return EnrichedSystem(system, corners, columns, rows, np.concatenate(offsets))


def _residual(
    s: Singularity, nearby: Ints, system: GridSystem, edges: Crossings, right_side: RightSide
) -> Floats:
    """τ = As − b(s), with s taken as 0 at all unknowns but those `nearby`."""
    nodes = system.domain.nodes[nearby]
    u, f = np.zeros((2, system.size))
    u[nearby], *slope = s.sample(np.array(system.domain.grid.points(nodes)))
    _, slope_of_a, c = edges.regions.coefficients(nodes)
    f[nearby] = c * u[nearby] - (slope_of_a * slope).sum(axis=0)  # since s is harmonic
    value, *slope = s.sample(edges.points)
    flux = edges.a * (edges.normal * slope).sum(axis=0) + edges.beta * value
    return system.apply(u) - right_side(f, np.where(edges.natural, flux, value))


def _fit(
    corner: Singularity, unknowns: Ints, edges: Crossings, order: int
) -> tuple[sparse.csr_array, Floats]:
    """F and γ: a least-squares fit of the s and of polynomials, to u and to g around the corner."""
    domain, count = edges.regions.domain, len(corner.exponents)
    nearby = edges[corner.distance(edges.points) <= _FIT_RADIUS * order * domain.grid.h]
    points = np.hstack([domain.grid.points(domain.nodes[unknowns]), nearby.points])
    polynomials = Monomials(2, order)((points - np.array(corner.vertex)[:, None]) / domain.grid.h)
    design = np.hstack([corner.basis(points).T, polynomials])
    lengths = np.linalg.norm(design, axis=0)
    inverse = np.linalg.pinv(design / lengths)[:count] / lengths[:count, None]
    on_u, on_g = np.split(inverse, [len(unknowns)], axis=1)
    entries = on_u.ravel(), np.tile(unknowns, count), len(unknowns) * np.arange(count + 1)
    return sparse.csr_array(entries, (count, len(domain.nodes))), on_g @ nearby.g


def _resolved_corners(edges: Crossings, order: int) -> Iterator[Singularity]:
    """The corners between Dirichlet sides that have singular functions, and room for their fit."""
    from scipy.spatial import KDTree

    domain, h = edges.regions.domain, edges.regions.domain.grid.h
    vertices, start, angle = _sectors(domain, np.unique(edges.regions.problem.corners, axis=0))
    reach = _FIT_RADIUS * order * h
    widest = max(_WIDEST * np.ptp(edges.points, axis=1).max(), reach)
    # The expansion about a corner holds up to the next one, or to an interface.
    room = KDTree(vertices).query(vertices, k=[2])[0][:, 0].clip(max=widest)
    to_interface = KDTree(edges.points.T[edges.on_interface]).query(vertices)[0]
    room = np.minimum(room, to_interface - reach)
    between_dirichlet_sides = KDTree(edges.points.T[~edges.dirichlet]).query(vertices)[0] > reach

    cramped = None
    for i in np.flatnonzero(between_dirichlet_sides):
        if room[i] >= reach:  # The branch cut must stay out of the domain as well.
            along = np.arange(h, room[i] + reach, h / 2)
            ray = np.exp(1j * (start[i] + angle[i] / 2 + np.pi)) * along
            entered = domain.phi(vertices[i, 0] + ray.real, vertices[i, 1] + ray.imag) < 0
            room[i] = min(room[i], along[entered].min(initial=np.inf) - reach)
        exponents = np.pi / angle[i] * np.arange(1, 2 * order)
        whole = np.rint(exponents)
        exponents = np.where(np.abs(exponents - whole) < _WHOLE, whole, exponents)
        if room[i] >= reach and exponents[0] < order:
            sector = float(start[i]), float(angle[i]), float(room[i])
            below = tuple(exponents[exponents < order].tolist())
            yield Singularity(tuple(vertices[i].tolist()), *sector, below)
        elif angle[i] > _MILD:
            cramped = describe(vertices[i])
    if cramped:
        warn(
            f"the corner at {cramped} is within {_FIT_RADIUS * order:g} cells of another feature, "
            "too near for its singular functions, so the order falls below 2; raise n"
        )


def _sectors(domain: Domain, vertices: Floats) -> tuple[Floats, Floats, Floats]:
    """Those `vertices`, (count, 2), at which two sides meet, with each sector's start and angle."""
    radius = _PROBE * domain.grid.h

    def phi(chosen: Floats, theta: Floats) -> Floats:
        return domain.phi(chosen[0] + radius * np.cos(theta), chosen[1] + radius * np.sin(theta))

    step = 2 * np.pi / _RAYS
    theta = step * (np.arange(_RAYS) + 1 / np.pi)  # no ray lies along an axis or a diagonal
    around = phi(vertices.T[..., None], theta)
    low, high = np.transpose(domain.grid.box)
    astray = np.abs(domain.phi(*vertices.T)) > np.ptp(around, axis=1)
    astray &= ((low < vertices) & (vertices < high)).all(axis=1)
    if astray.any():
        warn(f"the corner {describe(vertices[astray.argmax()])} is not on the boundary")
    inside = around < 0
    enters, leaves = (inside & ~np.roll(inside, side, axis=1) for side in (1, -1))
    two_sides = enters.sum(axis=1) == 1
    vertices, sides = vertices[two_sides], []
    for last_inside, outwards in ((enters, -step), (leaves, step)):
        inner = theta[last_inside[two_sides].argmax(axis=1)]
        near, far = (np.vstack([vertices.T, ray]) for ray in (inner, inner + outwards))
        sides.append(crossing(lambda x, y, ray: phi(np.array([x, y]), ray), near, far)[1][2])
    angle = (sides[1] - sides[0]) % (2 * np.pi)
    bent = np.abs(angle - np.pi) > _WHOLE
    return vertices[bent], sides[0][bent], angle[bent]
