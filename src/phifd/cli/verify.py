"""Test a method: the contract, finite values, determinism, its orders, and non-zero data."""

import argparse

from phifd.cli import shared


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("method", help="a name, or the path of a .py file")


def main(args: argparse.Namespace) -> int:
    from phifd.analysis.conformance import conformance
    from phifd.schemes.method import load_method

    method = load_method(args.method)
    with shared.quiet_stdout():
        method.load()
        checks = list(conformance(method))
    return shared.print_checks(checks)
