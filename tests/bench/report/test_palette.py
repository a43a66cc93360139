"""Any two built-in methods or solvers are told apart, also by colour-blind readers and in grey."""

import itertools

import numpy as np
import pytest
from matplotlib.colors import to_rgb

from phifd.bench.report.studies.palette import METHODS, SOLVERS
from phifd.schemes import method
from phifd.solvers._support import solver

LUMINANCE = [0.2126, 0.7152, 0.0722]
TO_XYZ = np.array([[0.4124, 0.3576, 0.1805], LUMINANCE, [0.0193, 0.1192, 0.9505]])
# On linear RGB. The dichromats are those of Machado, Oliveira and Fernandes, IEEE TVCG 15 (2009).
VISIONS = {
    "normal": np.eye(3),
    "protanopia": [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    "deuteranopia": [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
    "tritanopia": [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
    "grey": [LUMINANCE] * 3,
}


def seen(colour, vision):
    """The colour in CIELAB, where a distance of 2.3 is just noticeable."""
    rgb = np.array(to_rgb(colour))
    linear = np.where(rgb > 0.04045, ((rgb + 0.055) / 1.055) ** 2.4, rgb / 12.92)
    xyz = TO_XYZ @ np.clip(VISIONS[vision] @ linear, 0, 1) / TO_XYZ.sum(axis=1)
    x, y, z = np.where(xyz > 0.008856, np.cbrt(xyz), 7.787 * xyz + 16 / 116)
    return np.array([116 * y - 16, 500 * (x - y), 200 * (y - z)])


def test_the_simulation_confuses_what_such_readers_confuse():
    red, green = "#b05a48", "#6a8040"
    gaps = {v: np.linalg.norm(seen(red, v) - seen(green, v)) for v in VISIONS}
    assert gaps["normal"] > 40
    assert gaps["deuteranopia"] < 10
    assert gaps["grey"] < 5


def test_every_built_in_method_and_solver_has_a_style():
    assert {name for name in method.catalogue() if method.load_method(name).built_in} <= set(
        METHODS
    )
    assert {
        name for name in solver.SOLVERS.catalogue() if solver.load_solver(name).built_in
    } <= set(SOLVERS)


@pytest.mark.parametrize("vision", VISIONS)
@pytest.mark.parametrize("table", [METHODS, SOLVERS], ids=["methods", "solvers"])
def test_any_two_differ_in_their_marker_and_in_their_line(table, vision):
    colours = {name: seen(style.colour, vision) for name, style in table.items()}
    # The least distances: of any two colours, and of two that have the same dashes.
    least, with_same_dashes = {"normal": (25, 25), "grey": (0, 10)}.get(vision, (9, 20))
    for (a, first), (b, second) in itertools.combinations(table.items(), 2):
        assert (first.marker, first.hollow) != (second.marker, second.hollow), (a, b)
        needed = with_same_dashes if first.dashes == second.dashes else least
        assert np.linalg.norm(colours[a] - colours[b]) >= needed, (a, b)
    assert max(lightness for lightness, _, _ in colours.values()) < 75  # it shows on white
