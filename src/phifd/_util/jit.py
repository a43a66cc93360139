"""The decorators for our kernels. Numba is loaded only once a kernel has to run as machine code."""

import functools
import hashlib
import inspect
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from phifd._util import compiler

Strides = tuple[int, ...]
Function = Callable[..., Any]
Decorator = Callable[[Function], Function]

_one_at_a_time = threading.Lock()


class Kernel:
    """A function that Numba compiles at its first use. It has the attributes of a dispatcher."""

    def __init__(self, function: Function, fastmath: set[str], options: dict[str, bool]) -> None:
        if options.get("cache"):
            # Numba's cache notices an edit only to a kernel's own file, but it files the machine
            # code under the kernel's name. So the name tells what else went into that code.
            function.__qualname__ += f"_{_digest(function.__globals__)}"
        functools.update_wrapper(self, function)
        self._function, self._compiled = function, None
        self._options = {"error_model": "numpy", "fastmath": fastmath, **options}

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return (self._compiled or self._dispatcher())(*arguments, **keywords)

    def __getattr__(self, name: str) -> Any:
        """Through `_numba_type_`, this is also how one kernel can call another."""
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(self._dispatcher(), name)

    def _dispatcher(self) -> Any:
        with _one_at_a_time:
            if self._compiled is None:
                numba = compiler.load()
                self._compiled = numba.njit(**self._options)(self._function)
        return self._compiled


class _DualKernel(Kernel):
    """A kernel that Python runs itself, until the time for that has added up to seconds."""

    def __init__(self, function: Function, seconds: Callable[..., float]) -> None:
        super().__init__(function, set(), {"cache": True, "nogil": True})
        self._seconds = seconds

    def __call__(self, *arguments: Any) -> Any:
        if not compiler.can_do_without(self._seconds(*arguments)):
            return super().__call__(*arguments)
        with np.errstate(all="ignore"):
            return self._function(*arguments)


class _DualLeaf(Kernel):
    def __call__(self, *arguments: Any) -> Any:
        return self._function(*arguments)


def dual_kernel(seconds: Callable[..., float]) -> Decorator:
    """The decorator for a kernel that small problems need, which must not wait for the compiler.

    `seconds` estimates, from the kernel's arguments, how long Python takes to run it. The machine
    code neither fuses nor reorders operations, so both ways give the same bits.
    """
    return lambda function: _DualKernel(function, seconds)


def dual_leaf(function: Function) -> Function:
    """The decorator for a piece of a `dual_kernel`."""
    return _DualLeaf(function, set(), {"forceinline": True, "_nrt": False})


def _jit(*fastmath_flags: str, **options: bool) -> Decorator:
    return lambda function: Kernel(function, {"contract", *fastmath_flags}, options)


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
# short loops would feel. Only a `vector_kernel` may reorder sums: that is what vectorises them,
# and on sparse rows it does harm.
vector_kernel = _jit("reassoc", cache=True, nogil=True)
kernel = _jit(cache=True, nogil=True, _nrt=False)
leaf = _jit(forceinline=True, _nrt=False)

# An unsigned index cannot count from the end, and only then does a loop vectorise.
at = np.uintp
