"""The stored form of a solution. docs/solve.md lists its arrays."""

import json
import os
import warnings
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from phifd import files
from phifd.errors import InputError, PhifdWarning, located, one_line
from phifd.problem import Domain, Field, Grid, Nodal
from phifd.problem.formula import AXES
from phifd.shapes.closing import Padded
from phifd.shapes.npy import names_in, read_npz
from phifd.solution.estimate import Estimate
from phifd.solution.extension import grown
from phifd.solution.solution import LAYERS, Report, Solution

FORMAT = 1


def write(solution: Solution, path: Path) -> None:
    domain, estimate = solution._domain, solution.estimate
    band = np.flatnonzero(grown(domain.inside, LAYERS) & grown(~domain.inside))
    about = {"report": asdict(solution.report), "estimate": estimate and asdict(estimate)}
    arrays: dict[str, Any] = {
        "format": FORMAT,
        "u": solution.u,
        "inside": solution.inside,
        **dict(zip(AXES, solution.axes, strict=False)),
        "h": solution.h,
        "about": np.frombuffer(json.dumps(about).encode(), dtype=np.uint8),
        "padding": (domain.grid.shape[0] - solution.u.shape[0]) // 2,
        "band": band,
        "band_phi": domain.sample(domain.phi, band),
    }
    with path.open("wb") as stream:  # given a path, NumPy would add .npz to .NPZ
        np.savez(stream, **arrays)


def load(path: str | os.PathLike[str]) -> Solution:
    """The solution in an .npz file that `Solution.save` or `phifd solve` wrote."""
    source = Path(path).expanduser()
    if "format" not in (names := names_in(source)):
        raise InputError(f"{source}: it is not a solution that phifd wrote")
    version = read_npz(source, "format").tolist()
    with located(source):
        files.check_format({"format": version}, FORMAT)
    arrays = {name: read_npz(source, name) for name in names}
    try:
        return _restore(arrays)
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(f"{source}: the solution is damaged ({one_line(error)})") from None


def _restore(arrays: dict[str, Any]) -> Solution:
    u, inside, padding = arrays["u"], arrays["inside"], int(arrays["padding"])
    grid = Grid(tuple(arrays[name] for name in AXES[: u.ndim]), float(arrays["h"]))
    if not u.shape == inside.shape == grid.shape or not 0 <= padding <= LAYERS:
        raise ValueError("its arrays do not fit together")
    padded, far = Padded.around(grid, padding), np.abs(arrays["band_phi"]).max()
    phi = np.where(np.pad(inside, padding), -far, far)
    phi.flat[arrays["band"]] = arrays["band_phi"]
    with warnings.catch_warnings(action="ignore", category=PhifdWarning):
        domain = Domain(Field("φ", Nodal(phi, padded, degree=1)), padded)
    about = json.loads(arrays["about"].tobytes())
    solution = Solution(grid, domain, u[inside], Report(**about["report"]))
    solution.estimate = about["estimate"] and Estimate(**about["estimate"])
    return solution
