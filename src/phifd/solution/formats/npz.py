"""The stored form of a solution. docs/solve.md lists its arrays."""

import json
import os
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from phifd._util import files
from phifd.errors import InputError, catch_warnings, error_context, one_line
from phifd.expressions.formula import AXES
from phifd.geometry import Domain, Grid, Nodal
from phifd.geometry.level_set import LevelSet, is_voxels
from phifd.geometry.masks import band
from phifd.geometry.reconstruction.interpolant import LAYERS
from phifd.schemes.answer import BoundaryFluxes
from phifd.shapes.clip_to_box import Padded
from phifd.shapes.formats.npy import names_in, read_npz
from phifd.solution.report import MAX_ORDER, Estimate, Report

if TYPE_CHECKING:
    from phifd import Solution

FORMAT = 1


def write(solution: "Solution", path: Path) -> None:
    with path.open("wb") as stream:  # given a path, NumPy would add .npz to .NPZ
        np.savez(stream, **stored(solution))


def stored(solution: "Solution") -> dict[str, Any]:
    """The arrays from which `restore` makes the solution again."""
    domain, order = solution._domain, solution._order
    # Above second order, the integral fits polynomials to φ.
    near = band(domain, order + 1, order + 1) if order > 2 else band(domain, 1, LAYERS)
    errors = list(asdict(solution.estimate).items()) if solution.estimate else []
    about = {
        "report": asdict(solution.report),
        "order": order,
        "voxels": is_voxels(domain),
        # The first release refuses an estimate with more than its own three keys.
        "estimate": dict(errors[:3]) or None,
        "more_errors": dict(errors[3:]),
    }
    if solution._flux_evaluator:
        about |= {name: getattr(solution, name) for name in ("fluxes", "energy", "floating")}
    return {
        "format": FORMAT,
        "u": solution.u,
        "inside": solution.inside,
        **dict(zip(AXES, solution.axes, strict=False)),
        "h": solution.h,
        "about": np.frombuffer(json.dumps(about).encode(), dtype=np.uint8),
        "padding": (domain.grid.shape[0] - solution.u.shape[0]) // 2,
        "band": near,
        "band_phi": domain.sample(domain.phi, near),
    }


def read(cls: type["Solution"], path: str | os.PathLike[str]) -> "Solution":
    source = Path(path).expanduser()
    names = names_in(source)
    if "format" not in names:
        raise InputError(f"{source}: it is not a solution that phifd wrote")
    version = read_npz(source, "format").tolist()
    with error_context(source):
        files.check_format({"format": version}, FORMAT)
    arrays = {name: read_npz(source, name) for name in names}
    try:
        return restore(cls, arrays)
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(f"{source}: the solution is damaged ({one_line(error)})") from None


def restore(cls: type["Solution"], arrays: dict[str, Any]) -> "Solution":
    """The solution that `stored` made these arrays of. Pickles call this function by name."""
    u, inside, padding = arrays["u"], arrays["inside"], int(arrays["padding"])
    grid = Grid(tuple(arrays[name] for name in AXES[: u.ndim]), float(arrays["h"]))
    if not u.shape == inside.shape == grid.shape or not 0 <= padding <= LAYERS:
        raise ValueError("its arrays do not fit together")
    padded, far = Padded.around(grid, padding), np.abs(arrays["band_phi"]).max()
    phi = np.where(np.pad(inside, padding), -far, far)
    phi.flat[arrays["band"]] = arrays["band_phi"]
    about = json.loads(arrays["about"].tobytes())
    with catch_warnings():
        level_set = LevelSet(Nodal(phi, padded, degree=1), voxels=about.get("voxels", False))
        domain = Domain(level_set, padded)
    order = about.get("order", 2)
    if order not in range(2, MAX_ORDER + 1):
        raise ValueError(f"its order is {order}")
    fluxes = _stored_fluxes(about)
    solution = cls(grid, domain, u[inside], Report(**about["report"]), order, fluxes)
    if about["estimate"]:
        solution.estimate = Estimate(**about["estimate"], **about.get("more_errors", {}))
    return solution


def _stored_fluxes(about: dict[str, Any]) -> Callable[[object], BoundaryFluxes] | None:
    if "fluxes" not in about:
        return None
    constants = {name: np.array(values) for name, values in about["floating"].items()}
    fluxes = BoundaryFluxes(about["fluxes"], about["energy"], constants)
    return lambda _: fluxes
