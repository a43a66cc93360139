"""The arguments of `phifd.prepare`, as one object."""

import os
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, fields, replace
from numbers import Integral
from typing import Any

from numpy.typing import ArrayLike

from phifd._util import threads
from phifd.errors import InputError
from phifd.plugins.parameters import Value
from phifd.problem.boundary_conditions import Condition
from phifd.problem.materials import Interface, Material
from phifd.shapes.snapshot import Snapshots

Boundary = Mapping[str, Condition]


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
            check_switch(key, getattr(self, key))
        for key in ("params", "options"):
            if not isinstance(getattr(self, key), Mapping | None):
                raise InputError(f"{key} must be a dictionary, not {getattr(self, key)!r:.60}")
        if self.rtol is not None and (self.options or {}).get("rtol", self.rtol) != self.rtol:
            raise InputError("rtol is also among the options, with another value; give it once")

    @classmethod
    def among(cls, variables: Mapping[str, Any]) -> "Arguments":
        """Pick them from the local variables of a function that takes them all."""
        return cls(**{field.name: variables[field.name] for field in fields(cls)})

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


def check_switch(name: str, given: object) -> None:
    """Refuse text for a switch, since Python takes even "false" as true."""
    if isinstance(given, str):
        raise InputError(f"{name} must be True or False, not the text {given!r}")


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
