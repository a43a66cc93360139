"""What other boundary conditions and coefficients cost the multigrid, at a million unknowns.

Each problem is set on one ball, and solved to a residual of 1e-8 on one thread. Its time and memory
are set against those of φ-FD's Dirichlet problem, and its time against the faster of BoomerAMG and
PyAMG: for the solver alone, and in total with sampling and assembly.

    ./run python benchmarks/boundaries.py
"""

import argparse
import math
import statistics
import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path

from phifd._util import text, threads
from phifd.bench.measure.harness import solve_once
from phifd.bench.measure.run import Run
from phifd.errors import RunError

MOST_STEPS, MOST_COST, LEAST_GAIN = 14, 3, 5
PEERS = ("hypre", "pyamg")
RADIUS = 0.3
NEUMANN = '[boundary.wall]\nkind = "neumann"\n'
ROBIN = '[boundary.wall]\nkind = "robin"\nbeta = 5\n'
MIXED = NEUMANN + 'where = "x < 0.55"\n'
# The method, and the tables of the case file. The first is the one that the others are set against.
PROBLEMS = {
    "Dirichlet": ("phi_fd", ""),
    "Neumann": ("cut_cell", NEUMANN),
    "Robin": ("cut_cell", ROBIN),
    "mixed": ("cut_cell", MIXED),
    "mixed, a and c": ("cut_cell", MIXED + '[equation]\na = "1 + x^2"\nc = 1\n'),
    "Robin, φ-FD": ("phi_fd_neumann", ROBIN),
}
HEADS = ("problem", "unknowns", "steps", "s", "MB", "× time", "× memory", "gain")
TOTAL_HEADS = ("total s", "× time", "× memory", "gain", *(f"{peer} s" for peer in PEERS))


@dataclass(frozen=True)
class Cost:
    """Seconds and megabytes are pairs: of the solver alone, and in total."""

    unknowns: int = 0
    steps: int = 0
    seconds: tuple[float, ...] = (math.inf, math.inf)
    megabytes: tuple[float, ...] = (math.inf, math.inf)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--dim", type=int, nargs="+", choices=(2, 3), default=(2, 3))
    parser.add_argument("--unknowns", type=float, default=1e6)
    parser.add_argument("--repeats", type=int, default=5, help="of the multigrid")
    parser.add_argument("--peers", nargs="*", choices=PEERS, default=PEERS, help="each runs once")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder, threads.pinned(1):
        met = [compare(Path(folder), dim, args) for dim in args.dim]
    print(
        f"× is over Dirichlet (at most {MOST_COST}); gain is over the peers (at least {LEAST_GAIN})"
    )
    return int(not all(met))


def compare(folder: Path, dim: int, args: argparse.Namespace) -> bool:
    """Print the table of one dimension, and tell whether the solver alone meets its targets."""
    volume = math.pi ** (dim / 2) / math.gamma(dim / 2 + 1) * RADIUS**dim
    n = round((args.unknowns / volume) ** (1 / dim))
    runs = {
        name: (write_case(folder / f"case{k}_{dim}.toml", dim, tables), method)
        for k, (name, (method, tables)) in enumerate(PROBLEMS.items())
    }
    for solver in ("multigrid", *args.peers):  # to import and compile
        for run in runs.values():
            cost(*run, min(n, 256 if dim == 2 else 40), solver)
    turns = [  # so that a busy spell slows them all
        {name: cost(*run, n, "multigrid") for name, run in runs.items()}
        for _ in range(args.repeats)
    ]
    costs = {name: median([turn[name] for turn in turns]) for name in runs}

    rows, met, plain = [(*HEADS, *TOTAL_HEADS)], True, costs["Dirichlet"]
    for name, own in costs.items():
        peers = [cost(*runs[name], n, peer) if peer in args.peers else Cost() for peer in PEERS]
        alone, total = (
            (
                own.seconds[k] / plain.seconds[k],
                own.megabytes[k] / plain.megabytes[k],
                min(peer.seconds[k] for peer in peers) / own.seconds[k],
            )
            for k in (0, 1)
        )
        met &= own.steps <= MOST_STEPS and max(alone[:2]) <= MOST_COST and alone[2] >= LEAST_GAIN
        figures = [own.seconds[0], own.megabytes[0], *alone, own.seconds[1], *total]
        figures += [peer.seconds[0] for peer in peers]
        shown = (f"{figure:.3g}" if math.isfinite(figure) else "–" for figure in figures)
        rows.append((name, f"{own.unknowns:,}", str(own.steps), *shown))
    print(f"{dim}D, n = {n}\n{text.columns(rows)}\n")
    return met


def write_case(path: Path, dim: int, tables: str) -> Path:
    squares = " + ".join(f"({axis} - 0.5)^2" for axis in "xyz"[:dim])
    path.write_text(
        f'format = 2\nbox = {[[0, 1]] * dim}\nphi = "{squares} - {RADIUS}^2"\n'
        f'u = "exp(x)*sin(2*y)"\n{tables}'
    )
    return path


def cost(case: Path, method: str, n: int, solver: str) -> Cost:
    """Of one solve. It is infinite if the solver fails, or is not installed."""
    setup = Run(str(case), method, n, solver=solver, options={"rtol": 1e-8}).load()
    if setup.obstacle:
        return Cost()
    try:
        done = solve_once(setup)
    except RunError:
        return Cost()
    result = done.outcome.result
    assert result
    seconds = tuple(done.seconds[key] or math.nan for key in ("solve", "total"))
    megabytes = tuple(done.megabytes[key] or math.nan for key in ("solver_mb", "peak_mb"))
    return Cost(len(result.x), result.iterations or 0, seconds, megabytes)


def median(costs: list[Cost]) -> Cost:
    seconds = tuple(map(statistics.median, zip(*(c.seconds for c in costs), strict=True)))
    megabytes = tuple(map(statistics.median, zip(*(c.megabytes for c in costs), strict=True)))
    return Cost(costs[0].unknowns, costs[0].steps, seconds, megabytes)


if __name__ == "__main__":
    raise SystemExit(main())
