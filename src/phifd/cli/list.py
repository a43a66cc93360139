"""Show the methods, cases, solvers and suites that are found here."""

import argparse
from collections.abc import Callable, Iterable, Mapping

from phifd._util import files, text
from phifd.errors import InputError
from phifd.plugins import missing
from phifd.plugins.parameters import Parameter, Value


def arguments(parser: argparse.ArgumentParser) -> None:
    """The command has no arguments."""


def main(args: argparse.Namespace) -> int:
    from phifd import solvers
    from phifd.problem import case
    from phifd.schemes import method
    from phifd.shapes import load_case

    def method_row(name: str) -> tuple[str, str]:
        found = method.load_method(name)
        dimensions = " ".join(f"{d}D" for d in found.dimensions)
        state = missing(found.requires) or "available"
        also = f"; also {' '.join(found.supports)}" if found.supports else ""
        return found.label, f"{dimensions}{also}; {state}; {_defaults(found.parameters)}"

    def case_row(name: str) -> tuple[str, str]:
        found = load_case(name)
        return f"{found.dim}D", found.description

    def solver_row(name: str) -> tuple[str, str]:
        found = solvers.load_solver(name)
        state = missing(found.requires) or "available"
        return state, f"{found.summary} {_defaults(found.parameters)}"

    suites = files.catalogue("config", ".toml")

    def suite_row(name: str) -> tuple[str, str]:
        path = files.find("suite", name, ".toml", suites)
        return "", files.read_toml(path).get("description", "")

    sound = [
        _section("Methods", method.catalogue(), method_row),
        _section("Cases", case.catalogue(), case_row),
        _section("Solvers", solvers.SOLVERS.catalogue(), solver_row),
        _section("Suites", suites, suite_row),
    ]
    return 0 if all(sound) else 2


def _section(title: str, names: Iterable[str], row: Callable[[str], tuple[str, str]]) -> bool:
    """Print a row for each name, a broken one included. Tell whether none was broken."""
    rows, sound = [], True
    for name in names:
        try:
            rows.append((name, *row(name)))
        except InputError as error:
            rows.append((name, "broken", str(error)))
            sound = False
    print(f"{title}\n{text.columns(rows, indent='  ')}\n")
    return sound


def _defaults(parameters: Mapping[str, Parameter]) -> str:
    shown = {name: _default(parameter) for name, parameter in parameters.items()}
    return text.settings(shown) or "no parameters"


def _default(parameter: Parameter) -> Value:
    """Its default, followed by its other choices if it has a fixed set of them."""
    if parameter.choices:
        return "|".join(map(str, dict.fromkeys([parameter.default, *parameter.choices])))
    return "auto" if parameter.default is None else parameter.default
