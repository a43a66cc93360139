"""Checks that a case's exact solution really solves its problem, and flatters no method."""

import itertools

import numpy as np

from phifd._util.arrays import Floats
from phifd.errors import InputError, error_context, warn
from phifd.expressions.formula import Formula
from phifd.geometry.field import describe
from phifd.geometry.roots import crossing, normal
from phifd.problem.case.case import Case, piecewise

_SAMPLES = 4_000
_TOLERANCE = 1e-6
_STEP = 1e-3  # stands for h in finding normals, as a fraction of the box


def audit(case: Case) -> None:
    """Refuse a case whose u, f and g disagree, at seeded random points."""
    if case.u is None:
        return
    problem, u = case.problem(), case.exact()
    low, high = np.transpose(case.box)
    points = np.random.default_rng(0).uniform(low, high, (_SAMPLES, case.dim)).T
    with error_context(case.path):
        negative = problem.phi(*points) < 0
        inside, outside = points[:, negative][:, :200], points[:, ~negative][:, :200]
        if not inside.size or not outside.size:
            return  # an empty or a full box, of which the grid has more to say
        scale = np.abs(u(*inside)).max()
        _, boundary = crossing(problem.phi, inside, np.resize(outside.T, inside.T.shape).T)
        length = max(high - low)
        _check_boundary(case, boundary, scale, length)
        if "f" in case.source["expressions"] or case.composite:
            material = problem.material_at(inside)
            few = np.hstack([inside[:, material == k][:, :12] for k in np.unique(material)])
            what = "the equation's left side" if problem.a or "equation" in case.source else "−Δu"
            _compare("f", what, few, problem.f(*few), _left_side(case, few), scale / length**2)
        if not (case.boundary or case.composite) and _flatters(
            inside, u(*inside), problem.g(*inside), problem.phi(*inside)
        ):
            warn(
                f"in the case {case.name}, u − g is φ times a polynomial of degree 2 or less, "
                "which flatters the φ methods; try g = u*(1 + phi), or another u"
            )


def _check_boundary(case: Case, points: Floats, scale: float, length: float) -> None:
    """Refuse data that u does not meet at these points. `scale` is the size of u."""
    problem, u = case.problem(), case.exact()
    normals = normal(problem.phi, points, _STEP * length)
    conditions = problem.conditions(points, normals)
    for number, part in enumerate(problem.parts):
        own = np.flatnonzero(conditions.part == number)
        key = f"boundary: {part.name}: g" if part in problem.boundary else "g"
        if own.size and part.dirichlet:
            there = points[:, own]
            _compare(key, "u on the boundary", there, conditions.g[own], u(*there), scale)
        elif own.size and not part.essential:
            there, few = points[:, own[:12]], own[:12]
            a = problem.a(*there) if problem.a else 1.0
            flux = a * (_derivatives(case.u, there, 1) * normals[:, few]).sum(axis=0)
            wanted = flux + conditions.beta[few] * u(*there)
            _compare(key, "a∂ₙu + βu", there, conditions.g[few], wanted, np.max(a) * scale / length)


def _left_side(case: Case, points: Floats) -> Floats:
    """−∇·(a∇u) + cu + reaction(u) for the exact solution."""
    problem, u = case.problem(), case.exact()(*points)
    total = -_derivatives(case.u, points, 2).sum(axis=0)
    if problem.a:
        a = piecewise(case.materials, [material.a for material in case.materials])
        slopes = _derivatives(a, points, 1) * _derivatives(case.u, points, 1)
        total = problem.a(*points) * total - slopes.sum(axis=0)
    if problem.c:
        total += problem.c(*points) * u
    return total + problem.reaction(u, *points) if problem.reaction else total


def _derivatives(formula: Formula | None, points: Floats, order: int) -> Floats:
    """The derivatives along each axis, by differences in high precision, which allow kinks."""
    import mpmath  # Most cases need none, and it is slow to import.

    assert formula is not None
    with mpmath.workdps(30):
        rows = [
            [mpmath.diff(lambda *x: formula.in_mpmath(x), point, n) for point in points.T.tolist()]
            for n in (order * np.eye(len(points), dtype=int)).tolist()
        ]
    return np.array(rows, dtype=float)


def _compare(
    key: str, what: str, points: Floats, got: Floats, wanted: Floats, scale: float
) -> None:
    gap = np.abs(got - wanted)
    if gap.max() > _TOLERANCE * max(scale, np.abs(wanted).max()):
        worst = gap.argmax()
        raise InputError(
            f"{key}: it must equal {what}, but at {describe(points[:, worst])} "
            f"it is {got[worst]:.6g} against {wanted[worst]:.6g}"
        )


def _flatters(points: Floats, u: Floats, g: Floats, phi: Floats) -> bool:
    """Whether (u − g)/φ is a quadratic, which the φ methods reproduce too well."""
    if points.shape[1] < 30:
        return False
    centred = (points - points.mean(axis=1, keepdims=True)) / points.std()
    factors = itertools.combinations_with_replacement([np.ones_like(u), *centred], 2)
    basis = np.transpose([phi / np.abs(phi).max() * a * b for a, b in factors])
    rest = u - g - basis @ np.linalg.lstsq(basis, u - g)[0]
    return bool(np.abs(rest).max() <= 1e-10 * np.abs(u).max())
