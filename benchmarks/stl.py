"""The cost of a surface file: a ball of 100,000 triangles against the ball as a formula.

Each goes from its input to a .vti at n = 200. The surface is timed in the formula's box, where the
linear systems are alike, and in its own, which it fills and so has four times the unknowns.

    ./run python benchmarks/stl.py
"""

import argparse
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

from race import Side, installed, race, ratio, seconds, table

import phifd

FORMULA = "((x - 0.5)/0.3)**2 + ((y - 0.5)/0.3)**2 + ((z - 0.5)/0.3)**2 - 1"
CUBE = [(0, 1)] * 3


def solve(shape: object, box: list[tuple[int, int]] | None, n: int, output: Path) -> dict[str, Any]:
    solution = phifd.solve(shape, f=6 / 0.3**2, n=n, box=box)
    solution.save(output)
    return {"unknowns": solution.report.unknowns}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("-n", type=int, default=200)
    n = parser.parse_args().n
    if not installed("trimesh"):
        return
    import trimesh

    with tempfile.TemporaryDirectory() as folder:
        stl, vti = Path(folder, "ball.stl"), Path(folder, "ball.vti")
        mesh = trimesh.creation.uv_sphere(radius=0.3, count=(160, 160))
        mesh.apply_translation([0.5] * 3).export(stl)
        inputs = {"Formula": (FORMULA, CUBE), "STL, same box": (stl, CUBE), "STL": (stl, None)}
        sides = {name: Side(partial(solve, *given, n, vti)) for name, given in inputs.items()}
        timings = race(sides, repeats=3)
    rows = (
        [name, f"{own.facts['unknowns']:,}", seconds(own), ratio(own, timings["Formula"])]
        for name, own in timings.items()
        if own
    )
    table([f"{len(mesh.faces):,} triangles", "Unknowns", "Seconds", "Over the formula"], rows)


if __name__ == "__main__":
    main()
