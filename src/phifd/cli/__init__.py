"""The `phifd` command.

Each command is a module with a docstring, `arguments(parser)` and `main(args)`. They import the
numerics inside `main`, which keeps `phifd --help` instant.
"""

import argparse
import importlib
import os
import sys
import traceback
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NoReturn

import phifd
from phifd._util import garbage, mpi
from phifd.cli import console
from phifd.errors import InputError, PhifdError, PhifdWarning, one_line, unknown

COMMANDS = (
    "list",
    "run",
    "compare",
    "solve",
    "effective",
    "dataset",
    "bench",
    "check",
    "diff",
    "verify",
    "new",
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def main(argv: Sequence[str] | None = None) -> int:
    """Exit status: 0 done, 1 a run or a check failed, 2 bad input."""
    console.transliterate_output()
    own_process = argv is None
    if argv is None:
        argv = sys.argv[1:]
        garbage.collect_seldom()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", PhifdWarning)
            warnings.showwarning = _show_warning
            return _dispatch(argv, own_process)
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        return 141
    except Exception as error:
        if os.environ.get("PHIFD_DEBUG"):
            traceback.print_exc()
        return _report(error, on_all_ranks=bool(argv) and argv[0] == "run")


def _report(error: Exception, *, on_all_ranks: bool) -> int:
    """Print an error, and give the exit status. If only some MPI ranks failed, abort them all."""
    status = 2 if isinstance(error, InputError) else 1
    world = mpi.ALONE
    if on_all_ranks:  # no other command may start MPI, which aborts if the ranks do not all arrive
        with suppress(PhifdError):
            world = mpi.world()
    if not world.all_failed():
        print(f"phifd: error on rank {world.rank}: {one_line(error)}", file=sys.stderr)
        world.abort(status)
    if mpi.launched_first():
        print(f"phifd: error: {one_line(error)}", file=sys.stderr)
    return status


def _dispatch(argv: Sequence[str], own_process: bool) -> int:
    parser = _Parser(
        prog="phifd",
        description="Poisson solvers on level-set domains, and the benchmark that compares them.",
        epilog="Set PHIFD_DEBUG=1 to see the traceback of an error.",
    )
    parser.add_argument("--version", action="version", version=f"phifd {phifd.__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name in COMMANDS:
        module = importlib.import_module(f"{__name__}.{name}")
        summary = (module.__doc__ or "").partition("\n")[0]
        command = commands.add_parser(name, help=summary, description=module.__doc__)
        module.arguments(command)
        command.set_defaults(main=module.main, own_process=own_process)
    chosen = argv[0] if argv and not argv[0].startswith("-") else None
    if chosen not in (None, *COMMANDS):
        raise unknown("command", argv[0], COMMANDS)
    if chosen not in (None, "run") and mpi.launched() > 1:
        raise InputError(f"phifd {chosen} works alone; only phifd run takes several ranks")
    if chosen == "bench":  # its arguments are Snakemake's
        args = parser.parse_args(argv[:1], argparse.Namespace(rest=argv[1:]))
    else:
        args = parser.parse_args(argv)
    return args.main(args)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"phifd: warning: {message}", file=sys.stderr)
