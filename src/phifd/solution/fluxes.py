"""The totals of a solution: its fluxes, areas and energy.

A conservative method gives its own. Those that it leaves out, and all those of any other method,
are integrated from the nodal values.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from phifd._util.arrays import Floats, Ints, joined
from phifd.geometry import Domain
from phifd.geometry.reconstruction.height_functions import LevelSetRule
from phifd.geometry.reconstruction.interpolant import Reconstruction
from phifd.geometry.reconstruction.quadrature import Quadrature
from phifd.geometry.reconstruction.regions import Regions
from phifd.problem import Problem
from phifd.problem.boundary_conditions import REST, BoundaryValues
from phifd.problem.layout import by_index
from phifd.problem.materials import named_between
from phifd.problem.places import AnyOf
from phifd.schemes.answer import Totals
from phifd.shapes.functions import UserFunction
from phifd.solution.grid_function import GridFunction, regions_of

_LEAST_PROBE = 1e-6  # of a cell: how far from a surface the material on its side is looked up


@dataclass(frozen=True)
class _Surface:
    """A quadrature rule on named surfaces, whose labels are indices into `names`.

    The flux at a point is a∂ₙu in the material `side`, less `jump`. At the points `natural`, which
    have a Neumann or Robin condition, it is g − βu.
    """

    names: list[str]
    rule: LevelSetRule
    side: Ints
    a: Floats
    natural: Ints
    beta: Floats | float
    g: Floats | float
    jump: Floats | float = 0.0

    def totals(self, density: Floats | float) -> dict[str, float]:
        sums = np.bincount(self.rule.label, self.rule.weights * density, len(self.names))
        return dict(zip(self.names, map(float, sums), strict=True))

    def conducted(self, gradient: Floats) -> Floats:
        return self.a * (gradient * self.rule.normals).sum(axis=0) - self.jump

    def fluxes(self, u: Reconstruction) -> dict[str, float]:
        sampled = np.nan_to_num(u.sample(self.rule.points, self.side, gradient=True))
        density = self.conducted(sampled[1:])
        density[self.natural] = self.g - self.beta * sampled[0, self.natural]
        return self.totals(density)


class FluxIntegrator:
    """Integrate a∂ₙu over each boundary part and each named interface, to the given `order`.

    Parameters
    ----------
    problem : gives a, the parts and the interfaces
    corners : the points at which u is singular
    """

    def __init__(
        self,
        domain: Domain,
        problem: Problem,
        order: int = 2,
        corners: Sequence[Sequence[float]] = (),
    ) -> None:
        self._domain, self._problem, self._order = domain, problem, order
        self._corners = corners

    @cached_property
    def regions(self) -> Regions | None:
        return regions_of(self._problem, self._domain)

    def sample_data(self, *, surfaces: bool) -> None:
        """Read all that is needed of the problem now, and not when it is first asked for."""
        _ = self.regions, self._a
        if surfaces:
            _ = self._boundary, self._interfaces

    def fluxes(self, gradient: Callable[[Floats, Ints], Floats]) -> Floats:
        """∫a∂ₙu over each part, from the gradient at given points in given materials alone."""
        boundary = self._boundary
        slopes = np.nan_to_num(gradient(boundary.rule.points, boundary.side))
        return np.array(list(boundary.totals(boundary.conducted(slopes)).values()))

    def totals(self, u: GridFunction) -> Totals:
        """All totals of `u`. A Neumann or Robin condition gives its own flux, as g − βu."""
        fluxes, energy = self._boundary.fluxes(u.integrand), self.energy(u)
        return Totals(fluxes, energy, {}, self.interface_fluxes(u), self.areas())

    def completed(self, totals: Totals, u: GridFunction) -> Totals:
        """The `totals` of finite elements, with the areas and any interface fluxes they lack."""
        interface_fluxes = totals.interface_fluxes or self.interface_fluxes(u)
        return replace(totals, interface_fluxes=interface_fluxes, areas=self.areas())

    def energy(self, u: GridFunction) -> float:
        return u.energy(self._a)

    def interface_fluxes(self, u: GridFunction) -> dict[str, float]:
        """∫a∂ₙu over each named interface, in its first material, out of which n points."""
        return self._interfaces.fluxes(u.integrand) if self._interfaces else {}

    def areas(self) -> dict[str, float]:
        """The area of each part and of each named interface."""
        return self._boundary.totals(1) | (self._interfaces.totals(1) if self._interfaces else {})

    @cached_property
    def _quadrature(self) -> Quadrature:
        return Quadrature(self._domain, self._order, self.regions, corners=self._corners)

    @cached_property
    def _a(self) -> Floats | None:
        return self._domain.sample(self._problem.a) if self._problem.a else None

    @cached_property
    def _probe(self) -> float:
        """A bound on the distance of a rule's points from their surface."""
        effort, h = self._quadrature.effort, self._domain.grid.h
        return max(effort.smooth if effort.multilinear else effort.tolerance / h, _LEAST_PROBE) * h

    @cached_property
    def _boundary(self) -> _Surface:
        problem = self._problem
        count = len(problem.materials) or 1

        def part_and_side(points: Floats, normals: Floats) -> Ints:
            side = problem.material_at(points - self._probe * normals)
            return problem.part_at(points) * count + side

        rule = self._quadrature.boundary(part_and_side if len(problem.parts) * count > 1 else None)
        part, side = np.divmod(rule.label, count)
        rule = replace(rule, label=part)
        natural = np.flatnonzero(~np.array([each.essential for each in problem.parts])[part])
        found = BoundaryValues(problem.parts, part[natural], np.empty(0), np.empty(0))
        found = found.moved(rule.points[:, natural], rule.normals[:, natural])
        names, a = [each.name for each in problem.parts], _a_in(problem, side, rule.points)
        return _Surface(names, rule, side, a, natural, found.beta, found.g)

    @cached_property
    def _interfaces(self) -> _Surface | None:
        """The flux is found on the softer side, where the gradient is larger and better known."""
        problem = self._problem
        if not (problem.interfaces and problem.layout):
            return None
        rules, count = [], len(problem.materials)
        for k, material in enumerate(problem.materials):
            if material.level_set:
                rule = self._quadrature.interface(material.level_set, partial(self._pair, k))
                rules.append(rule[rule.label >= 0])
        rule = joined(rules)
        earlier, later = np.divmod(rule.label, count)
        number, forward = named_between(problem.layout, problem.interfaces, earlier, later)
        named = number >= 0
        first, second = np.where(forward, [earlier, later], [later, earlier])[:, named]
        rule = replace(rule, label=number, normals=np.where(forward, 1, -1) * rule.normals)[named]

        a_first, a_second = (_a_in(problem, side, rule.points) for side in (first, second))
        softer = a_second < a_first
        conditions = problem.jumps(first, second, rule.points, self._domain.grid.h)
        jump = np.where(softer, conditions.flux_jump, 0)
        side, a = np.where(softer, second, first), np.minimum(a_first, a_second)
        names = [interface.name for interface in problem.interfaces]
        return _Surface(names, rule, side, a, np.empty(0, dtype=int), 0.0, 0.0, jump)

    def _pair(self, k: int, points: Floats, normals: Floats) -> Ints:
        """Where material k meets a later one inside the domain, a number for the two; else −1."""
        problem = self._problem
        behind, ahead = points - self._probe * normals, points + self._probe * normals
        later = problem.material_at(ahead)
        meet = (problem.material_at(behind) == k) & (later > k)
        meet &= (self._domain.phi(*behind) < 0) & (self._domain.phi(*ahead) < 0)
        return np.where(meet, k * len(problem.materials) + later, -1)


def plain_totals(u: GridFunction, energy: float) -> Totals:
    """The totals if a = 1 and the boundary has no parts."""
    rule = u.quadrature.boundary()
    density = (np.nan_to_num(u.integrand.gradients(rule.points)) * rule.normals).sum(axis=0)
    flux, area = float(rule.weights @ density), float(rule.weights.sum())
    return Totals({REST: flux}, energy, {}, areas={REST: area})


def calls_the_user(problem: Problem) -> bool:
    """Whether a or the conditions include a user's function, which may change later."""
    fields = [problem.g, *problem.branches(problem.a)]
    fields += [field for part in problem.boundary for field in part.fields]
    for interface in problem.interfaces:
        fields += filter(None, (interface.resistance, interface.jump, interface.flux_jump))
        fields += [component for vector in interface.q for component in vector]
    functions = [field.function for field in fields] + [part.where for part in problem.boundary]
    return any(map(_is_users, functions))


def _is_users(function: object) -> bool:
    if isinstance(function, AnyOf):
        return any(map(_is_users, function.places))
    return isinstance(function, UserFunction)


def _a_in(problem: Problem, materials: Ints, points: Floats) -> Floats:
    """a at each point, continued from the given material."""
    return by_index(problem.branches(problem.a), materials, points)
