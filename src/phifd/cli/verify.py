"""Test a method: the contract, finite values, determinism, its orders, and its features."""

import argparse

from phifd.cli import shared
from phifd.errors import UnavailableError


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("method", help="a name, or the path of a .py file")
    shared.add_time_limit(parser, 120)


def main(args: argparse.Namespace) -> int:
    from phifd.bench.analysis.gate.conformance import conformance
    from phifd.schemes.method import load_method

    method = load_method(args.method)
    if method.unavailable:
        raise UnavailableError(method.unavailable)
    return shared.print_checks(list(conformance(method, args.time_limit)))
