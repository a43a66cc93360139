"""The manufactured problems on which `phifd verify` tries the features that a method declares.

Each is a case file with dotted keys: `_BASE`, and over it the feature's row of `FEATURE_CASES`.
A row must be written so that a method which ignores the feature gets a wrong answer.
"""

import json
from pathlib import Path

from phifd._util import files
from phifd.problem.boundary_conditions import CONDITIONS
from phifd.problem.case import FORMAT

Keys = dict[str, object]

# A ball around 0. Y and Z are the coordinates y and z, or 0 in a dimension that lacks them.
_BASE: Keys = {
    "format": FORMAT,
    "phi": "r2/0.41**2 - 1",
    "u": "exp(x) + sin(s)",
    "g": "u*(1 + phi)",  # it equals u on the boundary only
    "define.r2": "x**2 + Y**2 + Z**2",
    "define.s": "0.5 + 3*x + 2*Y + Z",
}
_GRADIENT = ("exp(x) + 3*cos(s)", "2*cos(s)", "cos(s)")  # of u
# The ball with a hole, whose kind a row adds. Its data are in the parts, and g is of no use.
_SHELL: Keys = {
    "phi": "(r2 - 0.17**2)*(r2 - 0.41**2)/(0.17*0.41)**2",
    "g": 0,
    "boundary.rim.where": "r2 > 0.17*0.41",
    "boundary.rim.kind": "dirichlet",
    "boundary.rim.g": "u*(1 + phi)",
}

# A row for each of `FEATURES` that a case file can state. A tuple has an entry for each axis, and
# is cut to the dimension.
FEATURE_CASES: dict[str, Keys] = {
    "a": {"equation.a": "2 + sin(3*x + Y - Z)"},
    "c": {"equation.c": "30*(1 + x + Y*Z)"},
    "reaction": {"equation.reaction": "5*(1 + x)*u**3"},
    # A kind of boundary condition needs a row of its own only if it needs more keys.
    **{kind: _SHELL | {"boundary.hole.kind": kind} for kind in CONDITIONS},
    "robin": _SHELL | {"boundary.hole.kind": "robin", "boundary.hole.beta": "5 + 4*x"},
    # The constant that has to be found is −1.
    "floating": _SHELL
    | {"boundary.hole.kind": "floating", "boundary.hole.g": "u + 1", "boundary.hole.q": _GRADIENT},
    "parts": _SHELL | {"boundary.hole.kind": "dirichlet", "boundary.hole.g": "u*(1 - phi)"},
    "jumps": {"material.core.where": "r2 < 0.23**2", "material.core.u": "cos(s) + 2"},
    # The flux is 2.5 on both sides of r = 0.25, and u jumps by 5.
    "contact": {
        "u": "5 + inner",
        "define.inner": "5*r2 + 50*(r2 - 0.25**2)**2*sin(s)",
        "material.core.where": "r2 < 0.25**2",
        "material.core.u": "inner",
        "interface.skin.between": ["core", "rest"],
        "interface.skin.resistance": 2,
    },
}


def write_feature_case(feature: str, dim: int, folder: Path) -> Path:
    """Write the case that needs `feature`, under that name, and give its path."""
    keys: Keys = {"box": [[-0.5, 0.5]] * dim}
    keys |= {"define.Y": "y" if dim > 1 else 0, "define.Z": "z" if dim > 2 else 0}
    keys |= _BASE | FEATURE_CASES[feature]
    # These numbers, strings and lists read the same in JSON and in TOML.
    lines = [
        f"{key} = {json.dumps(value[:dim] if isinstance(value, tuple) else value)}\n"
        for key, value in keys.items()
    ]
    path = folder / f"{feature}.toml"
    files.write_text(path, "".join(lines), durable=False)
    return path
