"""The discrete solution that a method arrives at, and the checks on it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from phifd._aliases import keep_old_names
from phifd._util.arrays import Floats
from phifd.errors import RunError
from phifd.geometry import Domain
from phifd.plugins.parameters import convert

# Coordinates → (u, ∇u) there. The gradient has a row for each axis.
Evaluate = Callable[..., tuple[Floats, Floats]]


@dataclass(frozen=True, eq=False)
class Totals:
    """The integrals of a solution over its boundary and its domain: fluxes, areas and energy."""

    fluxes: dict[str, float]  # ∫ a∂ₙu over each part of the boundary
    energy: float  # ∫ a|∇u|²
    constants: dict[str, Floats]  # u − g on each piece of each floating part
    # ∫ a∂ₙu over each named interface, on the side of its first material, out of which n points
    interface_fluxes: dict[str, float] = field(default_factory=dict)
    areas: Mapping[str, float] = field(default_factory=dict)  # of each part and named interface
    # The centroid of each piece in `constants`, (pieces, dim)
    places: dict[str, Floats] = field(default_factory=dict)


Balance = Totals  # its name in the second release


@keep_old_names
@dataclass(frozen=True, eq=False)
class Answer:
    """The discrete u, as the driver returns it.

    A method that solves by itself may return one too, in place of bare values.

    Parameters
    ----------
    values : u at `points`, or else at `domain.nodes`
    points : the method's own points, a row for each; it is scored at those in the domain
    unknowns : how many it solved for
    evaluate : gives u and its gradient at any points of the domain
    totals : for a conservative method, gives the `Totals` that follow from its own discrete fluxes
    """

    values: Floats
    points: Floats | None = None
    unknowns: int | None = None
    evaluate: Evaluate | None = None
    totals: Callable[[], Totals] | None = None


def checked_answer(given: object, domain: Domain, source: str) -> Answer:
    """Values or an `Answer` from `source`, as finite values at places in the domain."""
    answer = given if isinstance(given, Answer) else Answer(given)  # type: ignore[arg-type]
    values = _real(answer.values, source)
    unknowns = None if answer.unknowns is None else convert(answer.unknowns, int)
    if answer.points is None:
        points = None
        if values.shape != domain.nodes.shape:
            raise RunError(
                f"{source} gave shape {values.shape}, not one value for each of the "
                f"{len(domain.nodes)} inside nodes"
            )
    else:
        points = _rows(_real(answer.points, source), values, domain.grid.dim, source)
        within = domain.phi(*points.T) < 0
        if not within.any():
            raise RunError(f"none of the points that {source} gave is in the domain")
        points, values = points[within], values[within]
    if not np.isfinite(values).all():
        raise RunError("the solution holds NaN or infinity")
    return replace(answer, values=values, points=points, unknowns=unknowns)


def _real(given: object, source: str) -> Floats:
    array = np.asarray(given)
    if array.dtype.kind not in "fiub":
        raise RunError(f"{source} gave a {type(given).__name__}, not an array of real numbers")
    return array.astype(float, copy=False)


def _rows(points: Floats, values: Floats, dim: int, source: str) -> Floats:
    """`points` as an array (count, dim). They may also come as (dim, count), or in 1D flat."""
    for rows in (points, points.T, points[..., None]):
        if values.ndim == 1 and rows.shape == (len(values), dim) and np.isfinite(rows).all():
            return rows
    raise RunError(
        f"{source} gave values of shape {values.shape} at points of shape {points.shape}; "
        f"each value needs a row of {dim} finite coordinates"
    )
