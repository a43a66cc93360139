"""The ways in which phifd refuses or warns. Every message is one line that names the cause."""

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_collector: ContextVar[list[str] | None] = ContextVar("warnings", default=None)


class PhifdError(Exception):
    """Base of phifd's errors."""


class InputError(PhifdError, ValueError):
    """The problem, a file or an argument is wrong. Exit status 2."""


class RunError(PhifdError, RuntimeError):
    """The input was fine, but the computation gave no answer. Exit status 1."""


class UnavailableError(RunError):
    """The run cannot be tried: a package is missing, or the method is not for such problems."""


class PhifdWarning(UserWarning):
    """The result stands, but means less than it seems to."""


def warn(message: str) -> None:
    """Tell the user, and note in the run's record, that the result needs care."""
    if (messages := _collector.get()) is None:
        warnings.warn(message, PhifdWarning, stacklevel=2)
    else:
        messages.append(message)


@contextmanager
def catch_warnings() -> Iterator[list[str]]:
    """Gather this thread's calls of `warn` in a list, in place of showing them.

    `warnings.catch_warnings` would do it for all threads, by changing the process's filters.
    """
    messages: list[str] = []
    token = _collector.set(messages)
    try:
        yield messages
    finally:
        _collector.reset(token)


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest one."""
    names, typed = sorted(known), str(name)[:80]

    def similarity(choice: str) -> list[float]:
        """From 0 to 1: first with case ignored, and then, to break ties, with it."""
        pairs = (typed.lower(), choice.lower()), (typed, choice)
        return [difflib.SequenceMatcher(None, *pair).ratio() for pair in pairs]

    nearest = max(names, key=similarity, default=None)
    if nearest is not None and similarity(nearest)[0] >= 0.6:
        return InputError(f"unknown {kind} {name!r}; did you mean {nearest!r}?")
    choices = f"choose from {', '.join(names)}" if names else "there are none"
    return InputError(f"unknown {kind} {name!r}; {choices}")


@contextmanager
def error_context(place: object) -> Iterator[None]:
    """Put a file or key in front of any `InputError` raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def one_line(error: BaseException) -> str:
    """Any exception as a one-line cause."""
    text = " ".join(str(error).split())
    if isinstance(error, PhifdError):
        return text
    kind = "out of memory" if isinstance(error, MemoryError) else type(error).__name__
    return f"{kind}: {text}" if text else kind
