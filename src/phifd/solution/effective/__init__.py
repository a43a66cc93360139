"""`phifd.effective`: the conductivity of a composite or a porous sample as a whole."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from phifd._util.arrays import Box, Floats
from phifd.errors import InputError, unknown
from phifd.expressions.formula import AXES, number
from phifd.geometry import Domain, Field
from phifd.geometry.cut_cells import cut_cells
from phifd.geometry.level_set import is_voxels
from phifd.problem import Problem
from phifd.problem.boundary_conditions import Dirichlet, Neumann
from phifd.problem.build import build_problem
from phifd.problem.materials import Interface, InterfaceCondition, Material
from phifd.schemes.fv.voxels import parts_of_faces
from phifd.solution.arguments import Arguments, Boundary, as_switch
from phifd.solution.effective.periodic import periodic_tensor
from phifd.solution.prepared import Prepared

_INSULATED = {"walls": Neumann(0)}
_ON_BOUNDS = {"face": Neumann(0, "xmin")}  # Naming a face makes a polygon's bounds its box.
_NOT_TAKEN = ("f", "g", "c", "reaction", "start", "boundary", "estimate")


def effective(
    phi: object,
    n: int | None = None,
    box: ArrayLike | None = None,
    method: str | os.PathLike[str] | None = None,
    solver: str = "auto",
    *,
    a: object = None,
    materials: Mapping[str, Material] | None = None,
    interfaces: Mapping[str, Interface] | None = None,
    periodic: bool = False,
    **keywords: Any,
) -> Floats:
    """The effective tensor of a box: the mean of a∇u over it, for a unit mean gradient of u.

    Nothing flows outside the shape. Only a and the interfaces' resistances count, so the sources,
    c, jumps and boundary conditions of a case or a material are left out.

    Parameters
    ----------
    phi, n, box, method, solver, a, materials, interfaces
        As for `solve`. φ = −1 is the whole box.
    periodic
        Whether the box repeats along every axis, which gives the full tensor. Otherwise, for each
        axis in turn, two opposite faces are held at 1 and 0 and the others are insulated, as
        tortuosity tools do. That tensor is diagonal.
    keywords
        spacing, origin, channel, phase, threshold, voxels, flip, params, rtol, options and
        threads, as for `solve`.

    Returns
    -------
    array of shape (dim, dim)
        Column k is the mean flux for a gradient along axis k. It is 0 if the sample is blocked.

    Examples
    --------
    >>> effective(-1, n=8, box=[(0, 1), (0, 1)], a="where(y < 0.5, 1, 3)").round(3)
    array([[2. , 0. ],
           [0. , 1.5]])
    """
    keywords |= {"a": a, "materials": materials, "interfaces": interfaces}
    return homogenised(phi, n, periodic, box=box, method=method, solver=solver, **keywords).tensor


@dataclass(frozen=True, eq=False)
class Homogenised:
    """The effective tensor of a problem, with what else is known of the sample."""

    tensor: Floats
    problem: Problem
    domain: Domain
    box: Box  # over which the tensor is a mean
    continued: Domain | None  # the periodic continuation of the domain beyond that box

    @property
    def porosity(self) -> float:
        """The fraction of the box that the shape fills."""
        domain = self.continued or self.domain
        grid, filled = domain.grid, domain.inside.astype(float)
        if not is_voxels(domain):
            cells = cut_cells(domain)
            filled.flat[cells.nodes] = cells.volume
        if self.continued:
            sides = zip(grid.axes, self.box, strict=True)
            filled = filled[np.ix_(*((low < x) & (x < high) for x, (low, high) in sides))]
        return float(filled.sum() * grid.h**grid.dim / np.ptp(self.box, axis=1).prod())

    @property
    def tortuosity(self) -> Floats | None:
        """For one conducting phase, the factor porosity·a/(effective a) along each axis."""
        a = self.problem.nodal_a(self.domain)
        if np.ndim(a) or self.problem.layout:
            return None
        with np.errstate(divide="ignore"):
            return self.porosity * a / self.tensor.diagonal()


def homogenised(phi: object, n: int | None, periodic: bool, **keywords: Any) -> Homogenised:
    """The work of `effective`, for the arguments of `prepare`."""
    taken = [field.name for field in fields(Arguments)]
    for key in keywords:
        if key in _NOT_TAKEN:
            raise InputError(f"effective takes no {key}: it sets up its own problems, with a alone")
        if key not in taken:
            raise unknown("argument", key, {*taken, "periodic"}.difference(_NOT_TAKEN))
    periodic = as_switch("periodic", periodic)
    given = Arguments(phi, n, boundary=_ON_BOUNDS | _INSULATED, **keywords)
    with given.thread_limit():
        sample = Prepared(given, periodic=periodic)
        problem, box, continued = _conduction(sample, {}), sample.reader.box, None
        if periodic:
            tensor, continued, box = periodic_tensor(
                sample.discretisation, problem, may_refine=n is None
            )
        else:
            sides = np.ptp(box, axis=1)
            fluxes = [_flux_between_faces(sample, axis) for axis in AXES[: len(sides)]]
            tensor = np.diag(fluxes * sides**2 / sides.prod())
    return Homogenised(tensor, problem, sample.discretisation.domain, box, continued)


def _conduction(sample: Prepared, parts: Boundary) -> Problem:
    """The problem with nothing but its a and its resistances, insulated except on `parts`."""
    problem = build_problem(sample.reader, sample.problem, boundary={**parts, **_INSULATED})
    interfaces = tuple(
        InterfaceCondition(interface.name, interface.between, interface.resistance)
        for interface in problem.interfaces
    )
    return replace(problem, f=Field("f", number(0)), c=None, reaction=None, interfaces=interfaces)


def _flux_between_faces(sample: Prepared, axis: str) -> float:
    """The flux for a unit difference of u between the two faces across `axis`."""
    faces = {"inlet": Dirichlet(1, f"{axis}min"), "outlet": Dirichlet(0, f"{axis}max")}
    discretisation, problem = sample.discretisation, _conduction(sample, faces)
    domain = discretisation.domain
    if is_voxels(domain):
        part = parts_of_faces(problem, domain)
    else:
        part = problem.on_cut_edges(domain).part
    inlet, outlet = (domain.components.of(domain.cuts[0][part == k]) for k in (0, 1))
    if not np.isin(inlet, outlet).any():
        return 0.0  # No piece of the domain touches both faces.
    return discretisation.solve(problem).flux("inlet")
