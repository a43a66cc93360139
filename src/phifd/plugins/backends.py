"""Whether the PETSc and the dolfinx that are installed are builds that phifd can use.

Each check imports its library, which is slow, so call it only just before the library is used.
"""

import numpy as np

from phifd.errors import UnavailableError

DOLFINX = "0.11"  # its interface changes with every minor release
_REMEDY = "./run in a clone installs one that fits"


def petsc_unfit(package: str | None = None) -> str | None:
    """Why PETSc, or its external `package` ("hypre", "mumps"), is unusable; None if it is not."""
    try:
        from petsc4py import PETSc
    except ImportError:
        return f"needs petsc4py; {_REMEDY}"
    # Any other build would copy the arrays that we share with it, and leave ours unwritten.
    scalar = np.dtype(PETSc.ScalarType)
    if scalar != np.float64:
        return f"needs a PETSc built for float64, and this one is for {scalar}; {_REMEDY}"
    if package and not PETSc.Sys.hasExternalPackage(package):
        return f"needs a PETSc built with {package}, and this one is not; {_REMEDY}"
    return None


def require_petsc(subject: str, package: str | None = None) -> None:
    """Raise `UnavailableError` if PETSc is unusable. `subject` names what needs it."""
    if reason := petsc_unfit(package):
        raise UnavailableError(f"{subject} {reason}")


def require_dolfinx() -> None:
    """Refuse to go on unless dolfinx is the release and the build that phifd is written for."""
    import dolfinx

    version, scalar = dolfinx.__version__, np.dtype(dolfinx.default_scalar_type)
    if version.split(".")[:2] != DOLFINX.split(".") or scalar != np.float64:
        raise UnavailableError(
            f"the finite element methods need dolfinx {DOLFINX} for float64, and this is "
            f"{version} for {scalar}; {_REMEDY}"
        )
