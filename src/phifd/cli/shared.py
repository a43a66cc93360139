"""The arguments and the output that several commands have in common."""

import argparse
import math
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from typing import TYPE_CHECKING

from phifd._util import machine
from phifd.errors import InputError, warn
from phifd.plugins.parameters import Value

if TYPE_CHECKING:
    from phifd.bench.analysis.gate.checks import Check


def add_settings(parser: argparse.ArgumentParser) -> None:
    """The method's parameters, the solver and its options."""
    add_pairs(parser, "--set", "a parameter of the method")
    parser.add_argument("--solver", default="auto", metavar="NAME", help="default: auto")
    parser.add_argument("--rtol", type=float, metavar="R", help="iterate to this relative residual")
    add_pairs(parser, "--option", "an option of the solver")


def add_pairs(parser: argparse.ArgumentParser, flag: str, about: str) -> None:
    """An option that takes KEY=VALUE, and may be repeated. `assignments` reads it."""
    parser.add_argument(flag, action="append", default=[], metavar="KEY=VALUE", help=about)


def add_scoring(parser: argparse.ArgumentParser) -> None:
    """The options --true-norms and --shift."""

    def seed(given: str) -> int:
        if not given.isdecimal():
            raise argparse.ArgumentTypeError(f"expected a whole number from 0 on, got {given}")
        return int(given)

    about = "take the errors over the domain itself too, beside those at its nodes"
    parser.add_argument("--true-norms", action="store_true", help=about)
    about = "move the grid by up to h/2 on each axis, at random with this seed"
    parser.add_argument("--shift", type=seed, metavar="SEED", help=about)


def add_time_limit(parser: argparse.ArgumentParser, default: int) -> None:
    """The option --time-limit, in seconds."""

    def seconds(given: str) -> float:
        number = float(given)
        if not 0 < number < math.inf:
            raise argparse.ArgumentTypeError(f"expected a positive number of seconds, got {given}")
        return number

    about = f"seconds after which a run is stopped; default: {default}"
    parser.add_argument("--time-limit", type=seconds, default=default, metavar="S", help=about)


def assignments(pairs: list[str]) -> dict[str, Value]:
    """The values of arguments of the form KEY=VALUE, still as text."""
    found = []
    for pair in pairs:
        key, equals, value = pair.partition("=")
        if not equals:
            raise InputError(f"expected KEY=VALUE, got {pair!r}")
        found.append((key, value))
    return last_values(found)


def last_values(pairs: Iterable[tuple[str, str]], noun: str = "key") -> dict[str, Value]:
    """The last value of each key, with a warning if that replaces a different one."""
    found: dict[str, Value] = {}
    for key, value in ((key.strip(), value.strip()) for key, value in pairs):
        if found.get(key, value) != value:
            warn(f"the {noun} {key} is given again, so {value!r} replaces {found[key]!r}")
        found[key] = value
    return found


def solver_options(args: argparse.Namespace) -> dict[str, Value]:
    options = assignments(args.option)
    if args.rtol is not None and "rtol" in options:
        warn("--rtol replaces the other rtol that is among the options")
    return options | ({} if args.rtol is None else {"rtol": args.rtol})


@contextmanager
def quiet_stdout() -> Iterator[None]:
    """Send what plugins and native libraries print to stderr, so stdout has only the result."""
    with machine.stdout_to(2), redirect_stdout(sys.stderr):
        yield


def print_checks(checks: Sequence["Check"]) -> int:
    """Print a table with the failures last, and give the exit status."""
    from phifd.bench.report.summary import listing

    print(listing(checks))
    return 0 if all(check.passed for check in checks) else 1
