"""Masks: which entries of an image or array are the shape, and the signed distance to them."""

import itertools
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import scipy  # whose parts load on first use
from numpy.typing import NDArray

from phifd._util.arrays import Bools, Floats, Ints
from phifd.errors import InputError, error_context, warn
from phifd.geometry import Grid
from phifd.geometry.masks import dilate
from phifd.plugins.parameters import convert
from phifd.shapes.formats.raster import Values

MAX_LISTED = 12  # labels that a message names
_BLUR = 1.0  # the Gaussian's σ in pixels; it moves a boundary of curvature κ by σ²κ/2
_KEPT = 0.25  # of a pixel's distance survives the blur, so that no pixel changes sides


@dataclass(frozen=True)
class Selection:
    """The keywords of `phifd.solve` that choose a mask from an image or an array."""

    channel: object = None
    phase: object = None  # one label or several
    threshold: object = None
    voxels: bool = False  # whether the boundary follows the entries' faces, unsmoothed

    def __post_init__(self) -> None:
        if self.phase is not None and self.threshold is not None:
            raise InputError("give either a phase or a threshold")

    @property
    def makes_mask(self) -> bool:
        return self.phase is not None or self.threshold is not None

    def mask(self, values: Values) -> Bools:
        """Where `values` are above the threshold, or are one of the phases."""
        if self.threshold is None:
            with error_context("phase"):
                return phase_mask(values, self.phase)
        with error_context("threshold"):
            threshold = convert(self.threshold, float)
            above = values > threshold
            if above.all() or not above.any():
                raise InputError(
                    f"{threshold:g} divides nothing: the values run from {values.min():g} to "
                    f"{values.max():g}"
                )
        return above

    def refuse(self, *names: str) -> None:
        """Refuse the named choices, or else all, for an input that has no use for them."""
        for name in names or vars(self):
            if getattr(self, name) is not getattr(Selection, name):
                kinds = "images" if name == "channel" else "arrays and images"
                raise InputError(f"{name} is only for {kinds}")


@dataclass(frozen=True, eq=False)
class Voxels:
    """The labelled pixels or voxels from which a mask was made, and where they lie.

    Entry i of each array fills a cell of size `spacing` around `first + i * spacing`.
    """

    labels: Values  # what the array or image stores
    inside: Bools
    first: Floats
    spacing: Floats
    plain: bool = False  # whether the shape's boundary follows the faces, unsmoothed

    def are_cells_of(self, grid: Grid) -> bool:
        """Whether each voxel is made of whole control volumes around the nodes of `grid`."""
        faces = (self.first - self.spacing / 2 - np.array(grid.box)[:, 0]) / grid.h + 0.5
        cells = np.append(faces, self.spacing / grid.h)
        return np.allclose(cells, np.rint(cells), rtol=0, atol=1e-6)

    def of_phase(self, phases: object) -> Bools:
        """The entries with one of these labels, each a number or a colour such as "#ff0000"."""
        return phase_mask(self.labels, phases)

    def per_phase(self, table: Mapping[object, object]) -> Callable[..., Floats]:
        """The function with a value for each phase. Outside, it has that of the nearest one."""
        values = np.full(self.labels.shape, np.nan)
        for phase, value in table.items():
            chosen = self.of_phase(phase)
            with error_context(f"phase {phase}"):
                values[chosen] = convert(value, float)
        lacking = self.inside & np.isnan(values)
        if lacking.any():
            raise InputError(f"phase {self.labels[lacking][0]:.10g} of the shape has no value")
        nearest = scipy.ndimage.distance_transform_edt(
            ~self.inside, self.spacing, return_distances=False, return_indices=True
        )
        values = values[tuple(nearest)]
        return lambda *point: values[tuple(self._index(*point))]

    def touching(self, chosen: Bools) -> Callable[..., Bools]:
        """Whether a point of the boundary has a chosen entry as its nearest, inside or outside."""
        inside, marked = np.pad(self.inside, 1), np.pad(chosen, 1)
        layers = [side & dilate(~side) for side in (inside, ~inside)]
        sides = [
            (
                scipy.spatial.KDTree(self.first + self.spacing * (np.argwhere(layer) - 1)),
                marked[layer],
            )
            for layer in layers
        ]

        def holds(*point: Floats) -> Bools:
            points = np.stack(np.broadcast_arrays(*point), axis=-1)
            return np.logical_or(*(marks[tree.query(points)[1]] for tree, marks in sides))

        return holds

    def distance(self, *point: Floats) -> Floats:
        """The signed distance to the voxels' faces, exact up to one voxel and constant beyond."""
        index = self._index(*point)
        inside = self.inside[tuple(index)]
        # By axis: the index of the voxel behind, this one and the one ahead, and the gap² to it.
        neighbours = []
        for x, i, x0, h, n in zip(
            point, index, self.first, self.spacing, self.inside.shape, strict=True
        ):
            offset = x - (x0 + h * i)
            behind = np.maximum(i - 1, 0), np.where(i > 0, (h / 2 + offset) ** 2, np.inf)
            ahead = np.minimum(i + 1, n - 1), np.where(i < n - 1, (h / 2 - offset) ** 2, np.inf)
            neighbours.append([behind, (i, 0.0), ahead])
        square = np.full(inside.shape, self.spacing.min() ** 2)
        for neighbour in itertools.product(*neighbours):
            there, gaps = zip(*neighbour, strict=True)
            np.minimum(square, sum(gaps), out=square, where=self.inside[there] != inside)
        return np.where(inside, -1, 1) * np.sqrt(square)

    def _index(self, *point: Floats) -> list[Ints]:
        """The entry that holds each point, or for a point beyond the array the nearest one."""
        axes = zip(point, self.first, self.spacing, self.inside.shape, strict=True)
        return [np.rint((x - x0) / h).clip(0, n - 1).astype(np.intp) for x, x0, h, n in axes]


def smoothed_distance(coverage: NDArray[np.float32]) -> Floats:
    """The signed distance, in pixels, to the boundary of the pixels that are over half covered.

    It is the exact Euclidean distance transform, smoothed by a Gaussian to remove the staircase.
    On the boundary, the coverage of an anti-aliased pixel tells where in it the boundary runs.
    """
    inside = coverage > 0.5
    if inside.all():
        raise InputError("the mask is full: no entry is outside; for a whole box use φ = -1")
    distance = scipy.ndimage.distance_transform_edt(~inside) - 0.5
    distance[inside] = 0.5 - scipy.ndimage.distance_transform_edt(inside)[inside]
    if ((np.abs(coverage - 0.5) < 0.25) & (np.abs(distance) > 3)).any():
        warn("the image has areas of middle tones; it is cut halfway between its two extremes")
    # A sliver δ wide, blurred, is δ/(√(2π)·blur) high: scaled up, it moves the zero by δ.
    slivers = np.sqrt(2 * np.pi) * _BLUR * (coverage - inside)
    smooth = scipy.ndimage.gaussian_filter(distance - slivers, _BLUR, mode="nearest")
    floor = _KEPT * np.where(np.abs(distance) <= 0.5, 0.5 - coverage, distance)
    return np.where(inside, np.minimum(smooth, floor), np.maximum(smooth, floor))


def phase_mask(labels: Values, phases: object) -> Bools:
    """Where `labels` are one of `phases`, each a number or a colour such as "#ff0000"."""
    mask = np.zeros(labels.shape, dtype=bool)
    for phase in np.ravel(np.array(phases, dtype=object)):
        found = labels == _label(phase, labels)
        if not found.any():
            colours = str(phase).startswith("#") and labels.dtype == np.int32
            present = format_labels(np.unique(labels), colours=colours)
            raise InputError(f"nothing has the label {phase}; there are {present}")
        mask |= found
    return mask


def format_labels(labels: Values, *, colours: bool) -> str:
    """The first few labels, as a user would give them."""
    style = "#{:06x}" if colours else "{:.10g}"
    more = f" and {len(labels) - MAX_LISTED:,} more" if len(labels) > MAX_LISTED else ""
    return ", ".join(map(style.format, labels[:MAX_LISTED].tolist())) + more


def _label(phase: object, labels: Values) -> float:
    """The number that stands for `phase` in `labels`. Grey images store one byte a colour."""
    if isinstance(phase, bool | np.bool_):
        return float(phase)
    if not (isinstance(phase, str) and re.fullmatch("#[0-9a-fA-F]{6}", phase)):
        return convert(phase, float)
    red, green, blue = bytes.fromhex(phase[1:])
    return red if red == green == blue and labels.dtype == np.uint8 else int(phase[1:], 16)
