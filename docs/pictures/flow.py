"""Draw flow.png, beside this file: the ways of a solve and of a measurement."""

from pathlib import Path

import matplotlib.pyplot as plt

BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "#999999"
BOXES = {  # the name, and its place, folder and colour
    "Shape": (0, 1, "shapes/", BLUE),
    "Case": (0, -1, "cases/", ORANGE),
    "Problem": (1, 0, "problem/", GREY),
    "Domain": (2, 0, "geometry/", GREY),
    "System": (3, 0, "methods/", GREY),
    "Answer": (4, 0, "solvers/", GREY),
    "Solution": (5, 1, "solution/", BLUE),
    "Record": (5, -1, "bench/", ORANGE),
}
ARROWS = [
    ("Shape", "Problem", ""),
    ("Case", "Problem", ""),
    ("Problem", "Domain", "sample"),
    ("Domain", "System", "assemble"),
    ("System", "Answer", "solve"),
    ("Answer", "Solution", ""),
    ("Answer", "Record", ""),
    ("Case", "Record", "the exact solution, which no method sees"),
]

figure, axes = plt.subplots(figsize=(10, 2.8), layout="constrained")
texts = {}
for name, (x, y, folder, colour) in BOXES.items():
    frame = {"boxstyle": "round,pad=0.4", "facecolor": (colour, 0.15), "edgecolor": colour}
    texts[name] = axes.text(x, y, f"{name}\n{folder}", ha="center", va="center", bbox=frame)
for start, end, label in ARROWS:
    (x0, y0, *_), (x1, y1, *_) = BOXES[start], BOXES[end]
    ends = {"patchA": texts[start].get_bbox_patch(), "patchB": texts[end].get_bbox_patch()}
    axes.annotate("", (x1, y1), (x0, y0), arrowprops={"arrowstyle": "->", **ends})
    axes.text((x0 + x1) / 2, y0 + 0.08, label, ha="center", fontsize=9)
axes.text(2.5, 1, "phifd.solve", ha="center", color=BLUE, fontsize=12)
axes.text(2.5, -1.35, "phifd run, and the workflow", ha="center", color=ORANGE, fontsize=12)
axes.set(xlim=(-0.4, 5.4), ylim=(-1.5, 1.4))
axes.set_axis_off()
figure.savefig(Path(__file__).with_suffix(".png"), dpi=100)
