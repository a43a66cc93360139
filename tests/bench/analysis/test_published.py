"""The finite difference schemes against the paper's values."""

import pytest
from helpers import record

from phifd import RunError
from phifd._util import files
from phifd.bench.suite.published import published_values
from phifd.bench.suite.suite import PUBLISHED

pytestmark = pytest.mark.long

SETTINGS = files.read_toml(PUBLISHED / "settings.toml")
SINGULAR = {("ball", "phi_fd2", "20"), ("ball", "phi_fd2", "40")}


def runs():
    grouped = {}
    for row in published_values():
        if "fem" not in row["method"] and row["quantity"] in ("l2", "linf", "h1", "cond_box"):
            key = tuple(row[k] for k in ("case", "method", "n", "sigma", "gamma"))
            if not row["n_coarse"] and key[:3] not in SINGULAR:
                grouped.setdefault(key, []).append(row)
    return grouped


def test_there_are_308_values():
    assert sum(map(len, runs().values())) == 308


@pytest.mark.parametrize("method", ["phi_fd", "phi_fd2", "shortley_weller"])
def test_published_values(method):
    for (case, name, n, sigma, gamma), rows in runs().items():
        if name != method:
            continue
        params = SETTINGS["2d" if case == "disk" else "3d"][method]
        params = params | ({"sigma": sigma, "gamma": gamma} if sigma else {})
        cond = any(row["quantity"] == "cond_box" for row in rows)
        ours = record(case, method, int(n), params=params, cond=cond)
        for row in rows:
            assert ours[row["quantity"]] == pytest.approx(float(row["value"]), rel=1e-5), row


def test_the_published_ball_without_stabilisation_is_singular():
    with pytest.raises(RunError, match="singular"):
        record("ball", "phi_fd2", 20, params=SETTINGS["3d"]["phi_fd2"])


def test_the_exact_crossing_halves_the_h1_error_of_shortley_weller():
    assert record("disk", "shortley_weller", 320)["h1"] == pytest.approx(2.30e-5, rel=2e-3)
