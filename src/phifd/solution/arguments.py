"""The arguments of `phifd.prepare`, as one object."""

import os
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, fields, replace
from numbers import Integral
from typing import Any

from numpy.typing import ArrayLike

from phifd._util import threads
from phifd.errors import InputError, error_context, warn
from phifd.plugins.parameters import Value, convert
from phifd.problem.boundary_conditions import Condition
from phifd.problem.materials import Interface, Material
from phifd.shapes.snapshot import Snapshots

Boundary = Mapping[str, Condition]

_SYNONYMS = {"yes": True, "on": True, "1": True, "no": False, "off": False, "0": False, "": False}


@dataclass(frozen=True)
class Arguments:
    """The arguments of `phifd.prepare`, as the user gave them. `phifd.solve` explains each."""

    phi: object
    n: int | None = None
    box: ArrayLike | None = None
    method: str | os.PathLike[str] | None = None
    solver: str = "auto"
    a: object = None
    c: object = None
    reaction: object = None
    boundary: Boundary | None = None
    materials: Mapping[str, Material] | None = None
    interfaces: Mapping[str, Interface] | None = None
    spacing: ArrayLike | None = None
    origin: ArrayLike | None = None
    channel: int | str | None = None
    phase: ArrayLike | None = None
    threshold: float | None = None
    voxels: bool = False
    flip: bool = False
    estimate: bool = False
    params: Mapping[str, Value] | None = None
    rtol: float | None = None
    options: Mapping[str, Value] | None = None
    threads: int | None = None

    def __post_init__(self) -> None:
        for key in ("voxels", "flip", "estimate"):
            object.__setattr__(self, key, as_switch(key, getattr(self, key)))
        for key in ("params", "options"):
            try:
                object.__setattr__(self, key, dict(getattr(self, key) or {}))
            except (TypeError, ValueError):
                raise InputError(f"{key} must be a dictionary") from None

    @classmethod
    def among(cls, variables: Mapping[str, Any]) -> "Arguments":
        """Pick them from the local variables of a function that takes them all."""
        return cls(**{field.name: variables[field.name] for field in fields(cls)})

    def solver_options(self) -> dict[str, Value]:
        """The `options`, with `rtol` among them."""
        options = dict(self.options or {})
        if self.rtol is not None and options.setdefault("rtol", self.rtol) != self.rtol:
            warn("the argument rtol replaces the other rtol that is among the options")
            options["rtol"] = self.rtol
        return options

    def thread_limit(self) -> AbstractContextManager[None]:
        """The context in which all work is held to `threads`, if that is given."""
        count = self.threads
        if count is None:
            return nullcontext()
        if isinstance(count, bool) or not isinstance(count, Integral) or count < 1:
            raise InputError(f"threads must be a whole number from 1 on, not {count!r}")
        return threads.pinned(int(count))

    def with_snapshots(self, snapshots: Snapshots, is_kept: bool) -> "Arguments":
        """With copies of the functions that are called later on.

        A solution calls those of materials and interfaces. A problem that `is_kept` calls all.
        """
        copies = {
            key: _in_entries(snapshots, getattr(self, key)) for key in ("materials", "interfaces")
        }
        if is_kept:
            copies["phi"] = snapshots.take("φ", self.phi)
            copies["a"], copies["c"] = snapshots.take("a", self.a), snapshots.take("c", self.c)
            copies["boundary"] = _in_entries(snapshots, self.boundary)
        return replace(self, **copies)


def as_switch(name: str, given: object) -> bool:
    """True or false. Text is read, since Python would take even "false" as true."""
    if not isinstance(given, str):
        return bool(given)
    with error_context(name):
        return convert(_SYNONYMS.get(given.lower(), given), bool)


def _in_entries(snapshots: Snapshots, named: Any) -> Any:
    """Parts, materials or interfaces by name, with snapshots of their functions."""
    if not isinstance(named, Mapping):
        return named  # which is None, or which `build_problem` refuses
    copies = dict(named)
    for name, entry in named.items():
        if isinstance(entry, Condition | Material | Interface):
            data = {k: snapshots.take(f"{k} of {name!r}", v) for k, v in vars(entry).items()}
            copies[name] = replace(entry, **data)
    return copies
