"""A family of exact solutions for any smooth shape: seeded sums of plane waves.

A slowly varying u leaves only a scheme's error at the boundary, and a fast one only the error in
the interior. So a ranking of schemes has to be taken along the wavenumber.
"""

import functools
from dataclasses import replace

import numpy as np

from phifd.errors import InputError
from phifd.expressions import parser
from phifd.expressions.derivatives import gradient
from phifd.expressions.formula import Formula
from phifd.problem.case.case import Case

WAVES = 3
_REACH = 0.25  # the length L in g, as a fraction of the box's longest side


@functools.lru_cache(maxsize=256)
def with_waves(case: Case, wavenumber: float, seed: int) -> Case:
    """The shape of `case` with the solution u = Σ sin(k dᵢ·x + θᵢ).

    The seed draws the unit vectors dᵢ and the phases θᵢ. k is `wavenumber` over the box's longest
    side. The boundary data are g = u − φ ∇φ·∇u / (|∇φ|² + φ²/L²). Their normal derivative is 0, so
    they tell a method nothing of ∂ₙu, and they stay the same when φ is multiplied by a constant.
    """
    if case.problem().needs:
        raise InputError(f"{case.name}: waves are for Poisson's equation with Dirichlet data")
    if not isinstance(case.phi, Formula):
        raise InputError(f"{case.name}: waves need a formula for φ, and not a shape from a file")
    try:
        slopes = {"phi": gradient(case.phi)}
    except InputError:
        raise InputError(f"{case.name}: waves need a smooth φ, and this one has a kink") from None
    side = max(high - low for low, high in case.box)
    k = wavenumber / side
    axes = list(parser.coordinates(case.dim))
    random = np.random.default_rng(seed)

    def wave() -> str:
        direction = random.normal(size=case.dim)
        vector = k * direction / np.linalg.norm(direction)
        phase = " + ".join(f"({part})*{axis}" for part, axis in zip(vector, axes, strict=True))
        return f"sin({phase} + {random.uniform(0, 2 * np.pi)})"

    u = parser.parse(" + ".join(wave() for _ in range(WAVES)), parser.coordinates(case.dim))
    slopes["u"] = gradient(u)
    scope = {f"{name}_{x}": slopes[name][i] for name in slopes for i, x in enumerate(axes)}
    scope |= {"u": u, "phi": case.phi}
    along = " + ".join(f"phi_{x}*u_{x}" for x in axes)  # ∇φ·∇u
    steepness = " + ".join(f"phi_{x}*phi_{x}" for x in axes)  # |∇φ|²
    return replace(
        case,
        u=u,
        materials=(replace(case.materials[-1], u=u, f=parser.parse(f"{k**2}*u", scope)),),
        interfaces={},
        g=parser.parse(f"u - phi*({along})/({steepness} + (phi/{_REACH * side})**2)", scope),
        orders={},
    )
