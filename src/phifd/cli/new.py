"""Write a working method, solver or case to start from, in ./methods, ./solvers or ./cases."""

import argparse
import re
from pathlib import Path

from phifd._util import files
from phifd.errors import InputError

_NEXT = {
    "method": "phifd verify {name}; phifd compare disk {name} phi_fd",
    "solver": "phifd run disk phi_fd -n 200 --solver {name}",
    "case": "phifd compare {name} phi_fd phi_fd2",
}


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("kind", choices=_NEXT)
    parser.add_argument("name", help="letters, digits, _ and -")


def main(args: argparse.Namespace) -> int:
    from phifd.problem import case
    from phifd.schemes.method import METHODS
    from phifd.solvers import SOLVERS

    kind, name = args.kind, args.name
    suffix, catalogue = {
        "method": (".py", METHODS.catalogue),
        "solver": (".py", SOLVERS.catalogue),
        "case": (".toml", case.catalogue),
    }[kind]
    if not re.fullmatch(r"[^\W_][\w-]{0,59}", name):
        raise InputError(f"a name is up to 60 letters, digits, _ and -, which {name!r} is not")
    known = catalogue()
    if name in known:
        raise InputError(f"there is a {kind} named {name!r} already: {known[name][0]}")
    path = Path(f"{kind}s", name + suffix)
    if path.exists():
        raise InputError(f"{path} exists already")
    template = Path(__file__).with_name("templates") / f"{kind}{suffix}.txt"
    files.write_text(path, template.read_text("utf-8").replace("$name", name))
    print(f"Wrote {path}. Try: {_NEXT[kind].format(name=name)}")
    return 0
