"""Finding method files, reading what they declare, and running them."""

import functools
import hashlib
import importlib.metadata
import importlib.util
import sys
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from phifd import files
from phifd.arrays import Floats
from phifd.errors import InputError, RunError, UnavailableError, located, one_line
from phifd.parameters import Parameter, Source, Value, convert, resolve
from phifd.problem import Domain, Problem
from phifd.problem.case import NORMS
from phifd.schemes.system import System

ENTRY_POINTS = "phifd.methods"
CONDITION_NUMBERS = ("cond", "cond_box", "cond_scaled")


@dataclass(frozen=True, eq=False)
class Method:
    """A method file. Making one runs none of its code; docs/reference.md explains the fields."""

    name: str
    path: Path
    summary: str
    label: str
    parameters: dict[str, Parameter]
    dimensions: tuple[int, ...]
    requires: tuple[str, ...]
    orders: dict[str, float]
    ceilings: dict[str, dict[str, float]]
    growth: dict[str, float]
    colour: str | None
    marker: str | None

    def resolve(self, given: Mapping[str, object]) -> dict[str, Value]:
        with located(self.name):
            return resolve(self.parameters, given)

    def discretise(self, problem: Problem, domain: Domain, /, **params: Value) -> System:
        if domain.grid.dim not in self.dimensions:
            raise InputError(f"{self.name} does not work in {domain.grid.dim}D")
        system = self.load()(problem, domain, **params)
        if not isinstance(system, System):
            raise RunError(f"{self.name} returned a {type(system).__name__}, not a linear system")
        system.discretise = functools.partial(self.discretise, **params)
        return system

    def load(self) -> Callable[..., object]:
        """Import the file, and give its `discretise`."""
        if reason := missing(self.requires):
            raise UnavailableError(f"{self.name} {reason}")
        try:
            return _import(self.path, self.path.read_bytes()).discretise
        except (Exception, SystemExit) as error:
            raise RunError(f"{self.path} failed to import: {one_line(error)}") from error

    @functools.cached_property
    def digest(self) -> str:
        """Of the method's code: its file, or all those of the package that registered it."""
        module = _registered().get(self.path, ("", ""))[1]
        if depth := module.count(".") + (self.path.name == "__init__.py"):
            return files.digest_of(sorted(self.path.parents[depth - 1].rglob("*.py")))
        return files.digest_of([self.path])


def catalogue() -> files.Catalogue:
    """Every method's file by name: built in, in ./methods, or registered by a package."""
    found = files.catalogue("methods", ".py")
    for path, (name, _) in _registered().items():
        if path not in found.setdefault(name, []):
            found[name].append(path)
    return found


def name_of(path: Path) -> str:
    return _registered().get(path, (path.stem,))[0]


def load_method(reference: str) -> Method:
    """The method with this name or path."""
    return read_method(files.find("method", reference, ".py", catalogue()))


def read_method(path: Path) -> Method:
    name = name_of(path)
    with located(path):
        source = Source.read(path)

        def declared(key: str, default: object, read: Callable[[Any], Any]) -> Any:
            with located(key):
                value = source.constant(key, default)
                return None if value is None and default is None else read(value)

        text = functools.partial(convert, kind=str)
        return Method(
            name=name,
            path=path,
            summary=source.summary,
            label=declared("LABEL", name, text),
            parameters=source.parameters("discretise"),
            dimensions=declared("DIMENSIONS", (1, 2, 3), lambda value: _each(value, int)),
            requires=declared("REQUIRES", (), lambda value: _each(value, str)),
            orders=declared("ORDERS", {}, _numbers),
            ceilings=declared(
                "CEILINGS",
                {},
                lambda value: {k: _numbers(v) for k, v in files.table(value).items()},
            ),
            growth=declared("GROWTH", {}, lambda value: _numbers(value, CONDITION_NUMBERS)),
            colour=declared("COLOUR", None, text),
            marker=declared("MARKER", None, text),
        )


def missing(packages: Iterable[str]) -> str | None:
    """Why something that needs `packages` cannot run here, if it cannot. Nothing is imported."""
    absent = [name for name in packages if importlib.util.find_spec(name.split(".")[0]) is None]
    if not absent:
        return None
    conda = {"dolfinx", "petsc4py"} & set(absent)
    remedy = " (from conda-forge: install micromamba, then use ./run in a clone)" if conda else ""
    return f"needs {', '.join(absent)}{remedy}"


def nodal_values(system: System, x: Floats, domain: Domain) -> Floats:
    """`system.to_nodes(x)`, held to the contract."""
    values = np.asarray(system.to_nodes(x), dtype=float)
    if values.shape != domain.nodes.shape:
        raise RunError(
            f"to_nodes gave shape {values.shape}, not one value for each of the "
            f"{len(domain.nodes)} inside nodes"
        )
    if not np.isfinite(values).all():
        raise RunError("the solution holds NaN or infinity")
    return values


def _each(value: object, kind: type) -> tuple[Any, ...]:
    items = value if isinstance(value, list | tuple | set) else [value]
    return tuple(convert(item, kind) for item in items)


def _numbers(value: object, keys: Iterable[str] = NORMS) -> dict[str, float]:
    return {key: convert(item, float) for key, item in files.table(value, keys).items()}


@functools.cache
def _registered() -> dict[Path, tuple[str, str]]:
    """The name and module of each entry point, by its file, which is found without an import."""
    found = {}
    for entry in importlib.metadata.entry_points(group=ENTRY_POINTS):
        top, *rest = entry.module.split(".")
        spec = importlib.util.find_spec(top)
        root = next(iter(spec.submodule_search_locations or []), spec.origin) if spec else None
        path = Path(root or top).joinpath(*rest)
        path = path / "__init__.py" if path.is_dir() else path.with_suffix(".py")
        found[path.resolve()] = (entry.name, entry.module)
    return found


@functools.cache
def _import(path: Path, code: bytes) -> ModuleType:
    if path in _registered():
        return importlib.import_module(_registered()[path][1])
    # From the bytes, not through a .pyc, which misses an edit of equal length within a second.
    module = ModuleType(f"_phifd_method_{hashlib.sha256(bytes(path) + code).hexdigest()[:12]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    exec(compile(code, path, "exec"), module.__dict__)
    return module
