"""The sine transform, which solves the plain Laplacian on a full box directly.

It serves no other domain. Its time is a lower bound for the solvers that do.
"""

import functools

import numpy as np
from scipy import fft

from phifd._util import threads
from phifd._util.arrays import Floats
from phifd.errors import InputError
from phifd.schemes import fd
from phifd.solvers._support.result import Result, Solve
from phifd.solvers._support.stopping import EPSILON

ACCEPTS = ("grid",)
NEEDS_MATRIX = False

_ROUNDING = 1e-12  # terms that should cancel may leave this much; the Laplacian's entries are 1


def prepare(system: fd.GridSystem, *, rtol: float | None = None) -> Solve:
    """Set up the fast Poisson solver x = SΛ⁻¹Sb, which is direct and so ignores `rtol`.

    S is the orthonormal sine transform of type I, whose basis vectors are the Laplacian's
    eigenvectors. With mᵢ nodes along axis i, the eigenvalues are

        Λₖ = Σᵢ (2/h)² sin²(πkᵢ/(2mᵢ + 2)).

    References
    ----------
    Swarztrauber, The methods of cyclic reduction, Fourier analysis and the FACR algorithm for the
    discrete solution of Poisson's equation on a rectangle, SIAM Rev. 19 (1977).
    """
    domain = system.domain
    inside = domain.inside[domain.bounds]
    plain = not system.operator.correction and not (np.abs(system.extra.data) > _ROUNDING).any()
    if not (plain and system.operator.plain and inside.all() and system.size == inside.size):
        raise InputError(
            "solver sine is for the plain Laplacian on a box whose faces lie on the grid, "
            "as the ghost fluid method makes it of the cases full_square and full_cube"
        )
    angles = np.ix_(*(np.arange(1, side + 1) * np.pi / (side + 1) for side in inside.shape))
    eigenvalues = sum((2 * np.sin(angle / 2) / domain.grid.h) ** 2 for angle in angles)
    transform = functools.partial(fft.dstn, type=1, norm="ortho", workers=threads.count())

    def solve(rhs: Floats) -> Result:
        modes = transform(rhs.reshape(inside.shape))  # which is its own inverse
        modes /= eigenvalues
        x = transform(modes, overwrite_x=True).ravel()
        return Result(x, "sine transform", tolerance=EPSILON)

    return solve
