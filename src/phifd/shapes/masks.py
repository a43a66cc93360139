"""Masks: which entries of an image or array are the shape, and where those voxels lie."""

import itertools
import re
from dataclasses import dataclass, replace

import numpy as np

from phifd._util.arrays import Bools, Box, Floats, Ints, nearest_known
from phifd.errors import InputError, error_context, warn
from phifd.geometry import Grid
from phifd.plugins.parameters import convert
from phifd.shapes.formats.raster import Values

MAX_LISTED = 12  # labels that a message names
_NUMBER = r"-?\d+(?:\.\d+)?"
_RANGE = rf"({_NUMBER})(?:\.\.|-)({_NUMBER})"  # of labels, with both its ends
LABEL = rf"-?[\d.]+|#[0-9a-fA-F]{{6}}|{_RANGE}"  # the pattern of a label, a colour or a range
_BACKGROUND = (0, "#ffffff")  # labels that a table may leave out without a warning
_MAX_CUBES = 2**22  # on the default grid, unless the finest spacing alone makes more
_SPLITS = 4  # cubes across the finest spacing, if the spacings have no common measure


@dataclass(frozen=True)
class Selection:
    """The keywords of `phifd.solve` that choose a mask from an image or an array."""

    channel: object = None
    phase: object = None  # one label or several
    threshold: object = None
    voxels: bool = False  # whether the boundary follows the entries' faces, unsmoothed
    from_table: bool = False  # whether `phase` is the keys of a table for a
    insulators: object = None  # the labels for which that table has 0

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
                mask = some_phase(values, self.phase)
            lacking = [
                str(one) for one in _flattened(self.phase) if not phase_mask(values, one).any()
            ]
            if lacking and not self.from_table:
                warn(f"phase: nothing has the label {', '.join(lacking[:MAX_LISTED])}")
            return mask
        with error_context("threshold"):
            threshold = convert(self.threshold, float)
            above = values > threshold
            if above.all() or not above.any():
                raise InputError(
                    f"{threshold:g} divides nothing: the values run from {values.min():g} to "
                    f"{values.max():g}"
                )
        return above

    def unlisted(self, labels: Values) -> Bools | None:
        """The entries that the table for a leaves out, but for a plain black or white ground."""
        if not self.from_table:
            return None
        unlisted = ~phase_mask(labels, self.phase)
        for ground in _BACKGROUND:
            unlisted &= ~phase_mask(labels, ground)
        return unlisted

    def refuse(self, *names: str) -> None:
        """Refuse the named keywords, by default all, if given for an input that cannot use them."""
        for name in names or ("channel", "phase", "threshold", "voxels"):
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
    unsmoothed: bool = False  # whether the shape's boundary follows the voxels' faces
    from_image: bool = False  # whether they were turned from an image's rows and columns
    insulating: Bools | None = None  # the entries that are outside because their a is 0
    unlisted: Bools | None = None  # those that are outside because the table for a lacks them
    original: "Voxels | None" = None  # from which these were resampled

    def are_cells_of(self, grid: Grid, box: Box | None = None) -> bool:
        """Whether each voxel, and the box, is made of whole cells around the nodes of `grid`."""
        faces = np.array([self.first - self.spacing / 2, *np.transpose(box or [])])
        faces = (faces - np.array(grid.box)[:, 0]) / grid.h + 0.5
        return _are_integers(np.append(faces, self.spacing / grid.h))

    def cubic_grid(self) -> Grid:
        """The coarsest grid whose cells tile the voxels, or else one whose cells nearly do."""
        cells = self.spacing / self.spacing.min()
        size = self.inside.size * cells.prod()
        most = max(int((_MAX_CUBES / size) ** (1 / len(cells)) + 1e-9), 1)
        splits = (k for k in range(1, min(most, 4 * _SPLITS) + 1) if _are_integers(k * cells))
        h = float(self.spacing.min()) / next(splits, min(most, _SPLITS))
        counts = np.rint(self.spacing * self.inside.shape / h).astype(int)
        corner = zip(self.first - self.spacing / 2, counts, strict=True)
        return Grid(tuple(low + h * (np.arange(count) + 0.5) for low, count in corner), h)

    def resampled(self, grid: Grid) -> "Voxels":
        """The cells of `grid` as voxels, each like the voxel that holds its centre."""
        index = self.index(*np.ix_(*grid.axes))
        arrays = {key: getattr(self, key) for key in ("labels", "inside", "insulating", "unlisted")}
        return replace(
            self,
            **{key: array[index] for key, array in arrays.items() if array is not None},
            first=np.array(grid.box)[:, 0],
            spacing=np.full(grid.dim, grid.h),
            original=self,
        )

    def part(self, chosen: Bools) -> "Voxels":
        """The same voxels, with the chosen ones as the shape."""
        return replace(self, inside=chosen)

    def extended(self, values: Values) -> Values:
        """An array on the voxels, in which those outside take the entry of the nearest inside."""
        return values[nearest_known(~self.inside, self.spacing)]

    def named(self, chosen: Bools) -> str:
        """The first few labels of the chosen entries."""
        colours = self.from_image and self.labels.dtype == np.int32
        return format_labels(np.unique(self.labels[chosen]), colours=colours)

    def place(self, chosen: Bools) -> Floats:
        """The centre of one of the chosen entries."""
        entries = np.flatnonzero(chosen)
        index = np.unravel_index(entries[len(entries) // 2], chosen.shape)
        return self.first + self.spacing * index

    def distance(self, *point: Floats) -> Floats:
        """The signed distance to the voxels' faces, exact up to one voxel and constant beyond."""
        index = self.index(*point)
        inside = self.inside[index]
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

    def sign(self, *point: Floats) -> Floats:
        """−1 inside and 1 outside, which is far cheaper than the `distance`."""
        return np.where(self.inside[self.index(*point)], -1.0, 1.0)

    def index(self, *point: Floats) -> tuple[Ints, ...]:
        """The entry that holds each point, or for a point beyond the array the nearest one."""
        axes = zip(point, self.first, self.spacing, self.inside.shape, strict=True)
        return tuple(np.rint((x - x0) / h).clip(0, n - 1).astype(np.intp) for x, x0, h, n in axes)


def phase_mask(labels: Values, phases: object) -> Bools:
    """Where `labels` are one of `phases`: numbers, colours such as "#ff0000", or ranges."""
    mask = np.zeros(labels.shape, dtype=bool)
    for phase in _flattened(phases):
        if isinstance(phase, range):
            mask |= np.isin(labels, phase)
        elif isinstance(phase, str) and (ends := re.fullmatch(_RANGE, phase)):
            low, high = sorted(map(float, ends.groups()))
            mask |= (labels >= low) & (labels <= high)
        else:
            mask |= labels == _label(phase, labels)
    return mask


def some_phase(labels: Values, phases: object) -> Bools:
    """`phase_mask`, but an empty mask is refused."""
    mask = phase_mask(labels, phases)
    if not mask.any():
        asked = ", ".join(map(str, _flattened(phases)[:MAX_LISTED]))
        colours = "#" in asked and labels.dtype == np.int32
        present = format_labels(np.unique(labels), colours=colours)
        raise InputError(f"nothing has the label {asked}; there are {present}")
    return mask


def format_labels(labels: Values, *, colours: bool) -> str:
    """The first few labels, as a user would give them."""
    style = "#{:06x}" if colours else "{:.10g}"
    more = f" and {len(labels) - MAX_LISTED:,} more" if len(labels) > MAX_LISTED else ""
    return ", ".join(map(style.format, labels[:MAX_LISTED].tolist())) + more


def _flattened(phases: object) -> list[object]:
    """A label, a range or a nested collection of them, as a flat list."""
    if isinstance(phases, str | range) or not np.iterable(phases):
        return [phases]
    return [phase for item in phases for phase in _flattened(item)]


def _are_integers(numbers: Floats) -> bool:
    return np.allclose(numbers, np.rint(numbers), rtol=0, atol=1e-6)


def _label(phase: object, labels: Values) -> float:
    """The number that stands for `phase` in `labels`. Grey images store one byte a colour."""
    if isinstance(phase, bool | np.bool_):
        return float(phase)
    if not (isinstance(phase, str) and re.fullmatch("#[0-9a-fA-F]{6}", phase)):
        return convert(phase, float)
    red, green, blue = bytes.fromhex(phase[1:])
    return red if red == green == blue and labels.dtype == np.uint8 else int(phase[1:], 16)
