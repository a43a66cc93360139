"""The φ-FD paper's "multigrid": a coarse solve as the start of a few BiCGStab steps.

It stops far from convergence, and says so. It is here to reproduce the paper's figure.
"""

from dataclasses import replace

import numpy as np

from phifd._util.arrays import Floats
from phifd.errors import warn
from phifd.geometry import Domain, Field, Grid, Nodal
from phifd.geometry.field import resample
from phifd.schemes import fd
from phifd.solvers import direct
from phifd.solvers._support.result import Result, Solve
from phifd.solvers.bicgstab import iterate

ACCEPTS = ("grid",)
REUSABLE = False  # its set-up includes a coarse solve with f and g

_SPLINE_DEGREE = 2
_COARSE_STEPS_3D = 80


def prepare(
    system: fd.GridSystem, *, rtol: float = 1e-4, n_coarse: int | None = None, max_steps: int = 20
) -> Solve:
    """Solve on a coarse grid, and interpolate by quadratic splines to start BiCGStab from there.

    This is nested iteration on two grids, with no coarse-grid correction. The coarse solve is by
    LU, or in 3D by 80 steps of BiCGStab.

    Parameters
    ----------
    rtol : float
        Stop when ‖W(b − Ax)‖ ≤ rtol·‖Wb‖ (see `stopping`).
    n_coarse : int, optional
        The cells across the coarse grid; by default, half of n.
    max_steps : int
        The steps on the fine grid after which it stops anyway, with a warning.

    References
    ----------
    Duprez, Lleras, Lozinski, Vigon and Vuillemot, the φ-FD paper (HAL hal-04731164).
    """
    problem, domain, fine = system.problem, system.domain, system.domain.grid
    coarse = Grid.over(fine.box, fine.n // 2 if n_coarse is None else n_coarse)
    source = domain.spread(domain.sample(problem.f), fill=0.0)
    f = Field("f", Nodal(resample(source, fine, coarse, _SPLINE_DEGREE), coarse))
    # The paper interpolates φ by splines too, which is slower and changes only the rounding.
    small = system.discretise(replace(problem, f=f), Domain(problem.phi, coarse))
    assert isinstance(small, fd.GridSystem)
    if fine.dim < 3:
        x = direct.prepare(small)(small.rhs).x
    else:
        x, _ = iterate(small.matrix, small.rhs, np.zeros(small.size), _COARSE_STEPS_3D)
    start = system.from_grid(resample(small.to_grid(x), coarse, fine, _SPLINE_DEGREE))

    def solve(rhs: Floats) -> Result:
        x, steps = iterate(
            system.matrix, rhs, start, max_steps, lambda x, _: system.residual(x, rhs) <= rtol
        )
        residual = system.residual(x, rhs)
        if not residual <= rtol:
            warn(f"two_grid stopped short of convergence, at a residual of {residual:.0e}")
        how = f"BiCGStab from a solve with n = {coarse.n}"
        return Result(x, how, steps, [(steps, residual)], tolerance=residual)

    return solve
