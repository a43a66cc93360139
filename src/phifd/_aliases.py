"""Old names of modules and attributes, which copies of earlier plugins and pickles still use."""

import importlib
import sys
from collections.abc import Callable
from dataclasses import is_dataclass
from functools import wraps
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import TypeVar

_Class = TypeVar("_Class", bound=type)

MOVED = {
    "phifd.arrays": "phifd._util.arrays",
    "phifd.builds": "phifd.plugins.backends",
    "phifd.problem.fields": "phifd.geometry.field",
    "phifd.problem.parts": "phifd.problem.boundary_conditions",
    "phifd.solution.npz": "phifd.solution.formats.npz",
    "phifd.solvers.hypre_struct": "phifd.solvers._support.hypre_struct",
    "phifd.solvers.petsc": "phifd.solvers._support.petsc",
    "phifd.solvers.result": "phifd.solvers._support.result",
    "phifd.solvers.stopping": "phifd.solvers._support.stopping",
    "phifd.solvers.traits": "phifd.solvers._support.traits",
    "phifd.threads": "phifd._util.threads",
}

# For each class that `keep_old_names` decorates: old attribute → new attribute.
RENAMED = {
    "phifd.schemes.answer.Answer": {"balance": "totals"},
    "phifd.schemes.fd.operator.Operator": {"surplus": "correction"},
    "phifd.schemes.fe.boundary.Boundary": {"held": "essential"},
    "phifd.schemes.fv.dirichlet.DirichletFluxes": {"along": "tangential", "cube": "cell"},
    "phifd.schemes.fv.faces.Faces": {"far": "neighbour", "near": "cell", "turned": "flipped"},
    "phifd.schemes.fv.faces.RobinFacets": {"cube": "cell"},
    "phifd.schemes.fv.scheme.Scheme": {
        "conduct": "add_face_flux",
        "exchange": "add_robin_flux",
        "hold": "add_dirichlet_flux",
        "natural": "robin_facets",
        "ways": "dirichlet_fluxes",
    },
    "phifd.schemes.system.System": {"balance": "totals"},
}


def keep_old_names(cls: _Class) -> _Class:
    """A class decorator that forwards the old attributes and keywords in `RENAMED` to the new."""
    renamed = RENAMED[f"{cls.__module__}.{cls.__qualname__}"]
    for old, new in renamed.items():
        setattr(cls, old, _forward(new))
    if is_dataclass(cls):
        cls.__init__ = _with_old_keywords(cls.__init__, renamed)  # type: ignore[method-assign]
    return cls


def _with_old_keywords(init: Callable[..., None], renamed: dict[str, str]) -> Callable[..., None]:
    @wraps(init)
    def translating(*arguments: object, **keywords: object) -> None:
        for old in renamed.keys() & keywords.keys():
            keywords[renamed[old]] = keywords.pop(old)
        init(*arguments, **keywords)

    return translating


def _forward(name: str) -> property:
    return property(
        lambda self: getattr(self, name),
        lambda self, value: setattr(self, name, value),
        doc=f"An earlier name of `{name}`.",
    )


class _Importer:
    """A finder and loader for `sys.meta_path` that gives the new module for an old name."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Leave it to Python, since `exec_module` replaces the module anyway."""

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])


def install() -> None:
    """Make the old names importable. Nothing is imported until one of them is asked for."""
    sys.meta_path.append(_Importer())


def moved_to(module: str) -> Callable[[str], object]:
    """A `__getattr__` for a module whose public names have partly gone to `module`."""

    def find(name: str) -> object:
        home = importlib.import_module(module)
        if name not in home.__all__:
            raise AttributeError(name)
        return getattr(home, name)

    return find
