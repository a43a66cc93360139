"""Numba's decorators for our kernels. Numba is slow to load, so import this only where needed."""

import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np

Strides = tuple[int, ...]
Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


def _jit(*fastmath_flags: str, **options: bool) -> Decorator:
    njit = numba.njit(error_model="numpy", fastmath={"contract", *fastmath_flags}, **options)  # type: ignore[call-overload]

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        if options.get("cache"):
            # Numba's cache notices an edit only to a kernel's own file, but it files the machine
            # code under the kernel's name. So the name tells what else went into that code.
            function.__qualname__ += f"_{_digest(function.__globals__)}"
        return njit(function)

    return decorate


def _digest(namespace: dict[str, Any]) -> str:
    """A hash of all that Numba may build into the kernels of the module with these globals.

    That is this file, the module's file and its constants, and in turn the same of each module
    that it imports or takes a function from. Other packages are left out.
    """
    packages = {"phifd", namespace["__name__"].partition(".")[0]}
    digest, modules = hashlib.sha256(), [globals(), namespace]
    for module in modules:  # the list grows on the way
        digest.update(Path(module["__file__"]).read_bytes())
        for name, value in module.items():
            other = _namespace_of(value)
            if other is None:
                digest.update(b"" if name.startswith("__") else _constant_bytes(value))
            elif other.get("__name__", "").partition(".")[0] in packages and all(
                other is not seen for seen in modules
            ):
                modules.append(other)
    return digest.hexdigest()[:10]


def _namespace_of(value: object) -> dict[str, Any] | None:
    """The globals of a module, or of a function, be it compiled or not."""
    if inspect.ismodule(value):
        return vars(value) if getattr(value, "__file__", None) else None
    function = inspect.unwrap(value) if callable(value) else None
    return function.__globals__ if inspect.isfunction(function) else None


def _constant_bytes(value: object) -> bytes:
    """The bytes of a global that Numba would take as a constant."""
    if isinstance(value, tuple):
        return b"(" + b",".join(map(_constant_bytes, value)) + b")"
    if isinstance(value, np.ndarray) and value.dtype != object:
        return f"{value.dtype}{value.shape}".encode() + value.tobytes()
    return repr(value).encode() if np.isscalar(value) else b""


# A `leaf` is a piece of a kernel. Without Numba's runtime it counts no references to arrays, which
# short loops would feel. Only the `vector` forms may reorder sums: that is what vectorises them,
# and on sparse rows it does harm.
vector_kernel = _jit("reassoc", cache=True, nogil=True)
vector_leaf = _jit("reassoc", forceinline=True, _nrt=False)
kernel = _jit(cache=True, nogil=True, _nrt=False)
leaf = _jit(forceinline=True, _nrt=False)

# An unsigned index cannot count from the end, and only then does a loop vectorise.
at = np.uintp
