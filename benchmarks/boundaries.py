"""What other boundary conditions and coefficients cost the multigrid, at a million unknowns.

Each problem is set on one ball, and solved to a residual of 1e-8 on one thread. The time and memory
of its whole path are set against those of φ-FD's Dirichlet problem, and the time against the faster
of BoomerAMG and PyAMG on the same system.

    ./run python benchmarks/boundaries.py
"""

import argparse
import math
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from race import Side, memory_ratio, race, ratio, table, whole_path

PEERS = {"hypre": "petsc4py", "pyamg": "pyamg"}  # with the modules that they need
RADIUS = 0.3
NEUMANN = '[boundary.wall]\nkind = "neumann"\n'
ROBIN = '[boundary.wall]\nkind = "robin"\nbeta = 5\n'
MIXED = NEUMANN + 'where = "x < 0.55"\n'
# The method, and the tables of the case file. The first is the one that the others are set against.
PROBLEMS = {
    "Dirichlet": ("phi_fd", ""),
    "Neumann": ("cut_cell", NEUMANN),
    "Robin": ("cut_cell", ROBIN),
    "Mixed": ("cut_cell", MIXED),
    "Mixed, a and c": ("cut_cell", MIXED + '[equation]\na = "1 + x^2"\nc = 1\n'),
    "Robin, φ-FD": ("phi_fd_neumann", ROBIN),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--dim", type=int, nargs="+", choices=(2, 3), default=(2, 3))
    parser.add_argument("--unknowns", type=float, default=1e6)
    parser.add_argument("--peers", nargs="*", choices=PEERS, default=PEERS, help="each runs once")
    args = parser.parse_args()
    for dim in args.dim:
        volume = math.pi ** (dim / 2) / math.gamma(dim / 2 + 1) * RADIUS**dim
        n = round((args.unknowns / volume) ** (1 / dim))
        with tempfile.TemporaryDirectory() as folder:
            heads = [f"{dim}D, n = {n}", "Steps", "Time", "Memory", "Peer over ours"]
            table(heads, rows(Path(folder), dim, n, args.peers))


def rows(folder: Path, dim: int, n: int, peers: list[str]) -> Iterator[list[object]]:
    def side(name: str, solver: str = "multigrid") -> Side:
        method, tables = PROBLEMS[name]
        case = write_case(folder / f"case{list(PROBLEMS).index(name)}.toml", dim, tables)
        path = partial(whole_path, str(case), method, solver, 1e-8)
        warm_up = partial(path, min(n, 512 if dim == 2 else 80))
        return Side(partial(path, n), warm_up, needs=PEERS.get(solver, ""))

    timings = race({name: side(name) for name in PROBLEMS})
    plain = timings["Dirichlet"]
    for name, ours in timings.items():
        assert ours
        others = race({peer: side(name, peer) for peer in peers}, repeats=1).values()
        best = min(filter(None, others), key=lambda peer: peer.seconds, default=None)
        costs = ratio(ours, plain), memory_ratio(ours, plain)
        yield [name, ours.facts["steps"], *costs, ratio(best, ours)]


def write_case(path: Path, dim: int, tables: str) -> Path:
    squares = " + ".join(f"({axis} - 0.5)^2" for axis in "xyz"[:dim])
    path.write_text(
        f'format = 2\nbox = {[[0, 1]] * dim}\nphi = "{squares} - {RADIUS}^2"\n'
        f'u = "exp(x)*sin(2*y)"\n{tables}'
    )
    return path


if __name__ == "__main__":
    main()
