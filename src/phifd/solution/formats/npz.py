"""The stored form of a solution. docs/solve/solve.md lists its arrays."""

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
from phifd.geometry import Domain, Field, Grid, Nodal
from phifd.geometry.level_set import LevelSet, is_voxels
from phifd.geometry.masks import band, dilate
from phifd.geometry.reconstruction.fit import fitted
from phifd.geometry.reconstruction.locator import LAYERS, spread_labels
from phifd.geometry.reconstruction.regions import Regions
from phifd.geometry.reconstruction.singular import Singularity
from phifd.schemes.answer import Totals
from phifd.shapes.clip_to_box import Padded
from phifd.shapes.formats.npy import names_in, read_npz
from phifd.solution.formats.npz_format1 import trapezoidal_integral
from phifd.solution.grid_function import MAX_ORDER, GridFunction
from phifd.solution.report import Estimate, Report

if TYPE_CHECKING:
    from phifd import Solution

FORMAT = 2
_TOTALS = ("fluxes", "energy", "floating", "floating_places")


def write(solution: "Solution", path: Path) -> None:
    with path.open("wb") as stream:  # given a path, NumPy would add .npz to .NPZ
        np.savez(stream, **stored(solution))


def stored(solution: "Solution") -> dict[str, Any]:
    """The arrays from which `restore` makes the solution again."""
    function = solution._function
    domain, order = function.domain, function.order
    near, regions = band(domain, 1, LAYERS), function.regions()
    about = {
        "report": asdict(solution.report),
        "order": order,
        "voxels": is_voxels(domain),
        "estimate": solution.estimate and asdict(solution.estimate),
        "integral": solution.integral,
        "singularities": [asdict(corner) for corner in function.singularities],
    }
    if solution._find_totals or order > 2:  # Otherwise they are found again, to O(h²).
        about |= {name: getattr(solution, name) for name in _TOTALS}
        totals = solution._totals
        about |= {"interface_fluxes": totals.interface_fluxes, "areas": dict(totals.areas)}
    if regions:
        about |= {"materials": regions.names, "continuous": regions.continuous}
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
        **(_stored_regions(domain, regions) if regions else {}),
    }


def _stored_regions(domain: Domain, regions: Regions) -> dict[str, Any]:
    """Each inside node's entries, and the materials' level sets near where any of them ends."""
    material = spread_labels(domain, regions.material)
    near = np.zeros(material.shape, dtype=bool)
    for k in range(len(regions.level_sets)):
        near |= dilate(material == k, LAYERS) & dilate(material != k, LAYERS)
    nodes = np.flatnonzero(near)
    return {
        "material": regions.material,
        "region": regions.region.astype(np.int32),
        "a": regions.a,
        "material_band": nodes,
        "material_phi": np.array([domain.sample(field, nodes) for field in regions.level_sets]),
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
    regions, smooth_phi = _restored_regions(domain, arrays, about), None
    if order > 2 and "integral" not in about:  # Format 1 then has a band as wide as a fit.
        known = np.full(padded.shape, np.nan)
        known.flat[arrays["band"]] = arrays["band_phi"]
        smooth_phi = Field("φ", fitted(known, padded, order))
    singular = [Singularity(**corner) for corner in about.get("singularities", ())]
    function = GridFunction(domain, u[inside], order, lambda: regions, singular, smooth_phi)
    solution = cls(grid, function, Report(**about["report"]), _stored_totals(about))
    if "integral" in about:
        solution.integral = float(about["integral"])
    elif order == 2 and not is_voxels(domain):
        solution.integral = trapezoidal_integral(function.reconstruction)
    if about["estimate"]:
        solution.estimate = Estimate(**about["estimate"], **about.get("more_errors", {}))
    return solution


def _restored_regions(
    domain: Domain, arrays: dict[str, Any], about: dict[str, Any]
) -> Regions | None:
    if "materials" not in about:
        return None
    names, entries = tuple(about["materials"]), [arrays[key] for key in ("material", "region", "a")]
    if any(each.shape != domain.nodes.shape for each in entries) or entries[0].max() >= len(names):
        raise ValueError("its materials do not fit its nodes")
    labels, level_sets = spread_labels(domain, entries[0]), []
    for k, near in enumerate(arrays["material_phi"]):
        values = np.where(labels == k, -1, 1) * LAYERS * domain.grid.h
        values.flat[arrays["material_band"]] = near
        level_sets.append(Field(names[k], Nodal(values, domain.grid, degree=1)))
    material, region, a = entries
    return Regions(names, tuple(level_sets), material, region, a, about["continuous"])


def _stored_totals(about: dict[str, Any]) -> Callable[[], Totals] | None:
    if "fluxes" not in about:
        return None
    constants, places = (
        {name: np.array(values) for name, values in about.get(key, {}).items()}
        for key in ("floating", "floating_places")
    )
    more = {key: about.get(key, {}) for key in ("interface_fluxes", "areas")}
    totals = Totals(about["fluxes"], about["energy"], constants, places=places, **more)
    return lambda: totals
