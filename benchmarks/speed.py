"""The speed of the whole path from φ to u on large grids, to a residual of 1e-10.

    ./run python benchmarks/speed.py [pfmg] [orders] [threads]

docs/solve/performance.md explains each part. Together they take about four minutes and 4 GB.
"""

import argparse
from collections.abc import Iterator
from functools import partial

from race import Side, memory_ratio, race, ratio, seconds, table, whole_path

import phifd

SMALL, MILLION = [("disk", 512), ("ball", 48)], [("disk", 2200), ("ball", 200)]
TEN_MILLION = [("disk", 7000), ("ball", 430)]
RTOL = 1e-10
WARM_UP_N = {"disk": 700, "ball": 100}  # large enough to load every compiled loop


def pfmg() -> None:
    """hypre's PFMG on the ghost fluid system, against the multigrid on φ-FD's and on the same."""

    def rows() -> Iterator[list[str]]:
        for case, n in MILLION + SMALL:
            sides = {
                "ours": _side(case, "phi_fd", n),
                "same": _side(case, "ghost_fluid", n),
                "pfmg": _side(case, "ghost_fluid", n, "pfmg", needs="petsc4py"),
                "our call": Side(partial(_call, case, "phi_fd", n, "multigrid")),
                "its call": Side(partial(_call, case, "ghost_fluid", n, "pfmg"), needs="petsc4py"),
            }
            ours, same, peer, *calls = race(sides, 5 if (case, n) in MILLION else 25).values()
            ratios = ratio(peer, ours), ratio(calls[1], calls[0]), ratio(peer, same)
            yield [f"{case} {n}", seconds(ours), seconds(peer), *ratios, memory_ratio(peer, ours)]

    heads = ["Grid", "Ours, s", "PFMG, s", "PFMG over ours", "In `phifd.solve`", "On its system"]
    table([*heads, "Memory"], rows())


def orders() -> None:
    """The methods of order 4 over φ-FD, on the same grid."""

    def rows() -> Iterator[list[str]]:
        for case, n in MILLION:
            sides = {method: _side(case, method, n) for method in ("phi_fd", "phi_fd4", "iim4")}
            low, *high = race(sides, 3).values()
            yield [f"{case} {n}", *(f(each, low) for each in high for f in (ratio, memory_ratio))]

    table(["Over φ-FD", "`phi_fd4`: time", "Memory", "`iim4`: time", "Memory"], rows())


def threads() -> None:
    """φ-FD on one thread over that on two."""

    def rows() -> Iterator[list[str]]:
        for case, n in MILLION + TEN_MILLION:
            sides = {str(count): _side(case, "phi_fd", n, threads=count) for count in (1, 2)}
            one, two = race(sides).values()
            yield [f"{case} {n}", seconds(one), seconds(two), ratio(one, two)]

    table(["Grid", "One thread, s", "Two, s", "Speed-up"], rows())


def _side(
    case: str, method: str, n: int, solver: str = "multigrid", threads: int = 1, needs: str = ""
) -> Side:
    path = partial(whole_path, case, method, solver, RTOL)
    return Side(partial(path, n), partial(path, min(n, WARM_UP_N[case])), threads, needs)


def _call(case: str, method: str, n: int, solver: str) -> None:
    phifd.solve(case, n=n, method=method, solver=solver, rtol=RTOL)


def main() -> None:
    parts = {part.__name__: part for part in (pfmg, orders, threads)}
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    chosen = parser.parse_args().parts or list(parts)
    for name in chosen:
        if name not in parts:
            parser.error(f"unknown part {name!r}; choose from {', '.join(parts)}")
    for name in chosen:
        print(parts[name].__doc__, end="\n\n")
        parts[name]()


if __name__ == "__main__":
    main()
