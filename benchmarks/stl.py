"""The cost of a surface file: a ball of 100,000 triangles against the ball as a formula.

Each goes from its input to a .vti at n = 200. The surface is timed in the formula's box, where the
linear systems are alike, and in its own, which it fills and so has four times the unknowns.

    ./run python benchmarks/stl.py
"""

import argparse
import logging
import statistics
import tempfile
import time
from pathlib import Path

import trimesh

import phifd
from phifd._util import text, threads

LIMIT = 10  # times the formula's seconds
FORMULA = "((x - 0.5)/0.3)**2 + ((y - 0.5)/0.3)**2 + ((z - 0.5)/0.3)**2 - 1"
CUBE = [(0, 1)] * 3


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("-n", type=int, default=200)
    parser.add_argument("--repeats", type=int, default=3, help="after one run that warms up")
    args = parser.parse_args()
    logging.getLogger("phifd").setLevel(logging.ERROR)

    with tempfile.TemporaryDirectory() as folder, threads.pinned(1):
        stl, vti = Path(folder, "ball.stl"), Path(folder, "ball.vti")
        mesh = trimesh.creation.uv_sphere(radius=0.3, count=(160, 160))
        mesh.apply_translation([0.5] * 3).export(stl)
        inputs = {"formula": (FORMULA, CUBE), "STL, same box": (stl, CUBE), "STL": (stl, None)}
        seconds: dict[str, list[float]] = {name: [] for name in inputs}
        answers = {}
        for _ in range(1 + args.repeats):  # in turns, so that a busy spell slows them all
            for name, (shape, box) in inputs.items():
                start = time.perf_counter()
                solution = phifd.solve(shape, f=6 / 0.3**2, n=args.n, box=box)
                solution.save(vti)
                seconds[name].append(time.perf_counter() - start)
                answers[name] = f"{solution.report.unknowns:,}", f"{solution.at(*[0.5] * 3):.5f}"

    medians = {name: statistics.median(samples[1:]) for name, samples in seconds.items()}
    ratios = {name: median / medians["formula"] for name, median in medians.items()}
    rows = [
        (name, *answers[name], f"{medians[name]:.2f}", f"{ratios[name]:.1f}") for name in inputs
    ]
    print(f"{len(mesh.faces):,} triangles, n = {args.n}; u is 1 at the centre of the true ball")
    print(text.columns([("input", "unknowns", "centre", "seconds", "ratio"), *rows]))
    return int(max(ratios.values()) > LIMIT)


if __name__ == "__main__":
    raise SystemExit(main())
