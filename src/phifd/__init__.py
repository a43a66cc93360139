"""Poisson solvers on level-set domains, and the benchmark that compares them."""

import importlib
from typing import TYPE_CHECKING

from phifd import _aliases
from phifd._util import caches, mpi
from phifd.errors import InputError, PhifdError, PhifdWarning, RunError

if TYPE_CHECKING:
    from phifd.bench.analysis.saved import results
    from phifd.problem.boundary_conditions import Dirichlet, Floating, Neumann, Robin
    from phifd.problem.materials import Interface, Material
    from phifd.solution import Prepared, Solution, load, prepare, solve
    from phifd.solution.effective import effective

__version__ = "0.2.0"
__all__ = [
    "Dirichlet",
    "Floating",
    "InputError",
    "Interface",
    "Material",
    "Neumann",
    "PhifdError",
    "PhifdWarning",
    "Prepared",
    "Robin",
    "RunError",
    "Solution",
    "effective",
    "load",
    "prepare",
    "results",
    "solve",
]
_HOMES = {  # of the names that are not in phifd.solution
    "Interface": "phifd.problem.materials",
    "Material": "phifd.problem.materials",
    "effective": "phifd.solution.effective",
    "results": "phifd.bench.analysis.saved",
}

# Numba, Matplotlib and MPI read the environment when they load, so these come first.
caches.relocate()
mpi.leave_interactive_step()
_aliases.install()


def __getattr__(name: str) -> object:
    """The numerics load on first use, which keeps `import phifd` instant."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES.get(name, "phifd.solution")), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
