"""Draw meshes.png, beside this file: the cells on which the finite element methods live."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from phifd._util.arrays import Floats
from phifd.geometry import Domain, Field, Grid
from phifd.schemes import fe

BLUE, ORANGE, PALE = "#0072B2", "#D55E00", "#DCEBF5"


def phi(x: Floats, y: Floats) -> Floats:
    return ((x - 0.5) / 0.41) ** 2 + ((y - 0.5 - 0.3 * (x - 0.5)) / 0.29) ** 2 - 1


domain = Domain(Field("φ", phi), Grid.over([(0, 1), (0, 1)], 10))
fine = np.meshgrid(*[np.linspace(0, 1, 200)] * 2)
meshes = {
    "Fitted": fe.FittedMesh(domain),
    "Active, with the cut cells white": fe.ActiveMesh(domain),
    "Surrogate": fe.SurrogateMesh(domain),
}
figure, panels = plt.subplots(1, 3, figsize=(9, 2.8), layout="constrained")
for panel, (title, mesh) in zip(panels, meshes.items(), strict=True):
    for corners in mesh.points[mesh.cells]:
        cut = isinstance(mesh, fe.ActiveMesh) and phi(*corners.T).max() >= 0
        panel.fill(*corners.T, facecolor="white" if cut else PALE, edgecolor=BLUE, linewidth=0.6)
    panel.contour(*fine, phi(*fine), [0], colors=[ORANGE], linewidths=1.2)
    panel.set(aspect="equal", xlim=(-0.02, 1.02), ylim=(0.08, 0.92), title=title)
    panel.set_axis_off()
figure.savefig(Path(__file__).with_suffix(".png"), dpi=110)
