"""Shapes given by samples on a grid: level-set arrays and masks."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from phifd._util.arrays import Box, Floats
from phifd.errors import InputError, warn
from phifd.geometry import Grid, Nodal
from phifd.geometry.field import Function, describe
from phifd.geometry.masks import dilate
from phifd.shapes.formats.limits import check_mask
from phifd.shapes.masks import Selection, Voxels, phase_mask
from phifd.shapes.shape import Placement, Shape, format_shape
from phifd.shapes.smoothing import THICK, smoothed_distance

MARGIN = 4  # nodes by which an array is extrapolated: one cell of the coarsest grid in use


@dataclass(frozen=True)
class SampleReader:
    """Makes a `Shape` of an array of samples, as the user's keywords ask."""

    placement: Placement
    flip: bool
    selection: Selection
    pixels: bool = False  # Pixels fill their box. Nodes reach from side to side of it.

    def shape(self, source: object) -> Shape:
        """A mask if one is selected or there are only two values, or else a level set."""
        values = as_array(source)
        check_samples(values)
        if self.selection.makes_mask:
            return self.mask(self.selection.mask(values), values)
        low, high = values.min(), values.max()
        if values.dtype == bool or (low == high and low in (0, 1, 255)):
            return self.mask(values != 0, values)
        if low < high and ((values == low) | (values == high)).all():
            inside, other = (low, high) if low < 0 else (high, low)
            named = other if self.flip else inside
            warn(f"the array has two values, so it is a mask: {named:g} is inside")
            return self.mask(values == inside, values)
        phi = -values.astype(float) if self.flip else values.astype(float)
        if phi.min() >= 0:
            raise InputError(
                "the domain is empty: the level set must be negative inside; flip it, "
                "or choose a phase or a threshold"
            )
        if self.selection.voxels:
            return self.mask((phi < 0) != self.flip, values)
        box, native, first, spacing = self._lattice(phi.shape)
        spline = interpolant(phi, first, spacing)
        return Shape(box, lambda grid: spline, native)

    def mask(self, coverage: NDArray[Any], labels: NDArray[Any]) -> Shape:
        """The shape of a mask. `coverage` is the volume fraction of each entry that is inside."""
        check_mask(coverage.shape)
        coverage = coverage.astype(np.float32)
        coverage = 1 - coverage if self.flip else coverage
        insulators = self.selection.insulators
        insulating = phase_mask(labels, insulators) if insulators else None
        if insulating is not None:
            coverage[insulating] = 0
        inside = coverage > 0.5
        if not inside.any():
            raise InputError("the mask is empty: no entry is inside")
        box, native, first, spacing = self._lattice(inside.shape)
        unsmoothed = self.selection.voxels or bool(
            inside.all() and self.selection.phase is not None
        )
        unlisted = self.selection.unlisted(labels)
        voxels = Voxels(
            labels.copy(), inside, first, spacing, unsmoothed, self.pixels, insulating, unlisted
        )
        phi: Function = voxels.distance
        if not unsmoothed:
            distance, thin = smoothed_distance(coverage)
            phi = interpolant(distance, first, spacing)
            on_an_edge = dilate(inside, 3) & dilate(~inside, 3)
            faint = (np.abs(coverage - 0.5) < 0.25) & ~on_an_edge
            if faint.any():
                warn(
                    "the image has areas of middle tones, or faint lines, as near "
                    f"{describe(voxels.place(faint))}; it is cut halfway between its two extremes"
                )
            notice = (
                "a mask fixes the boundary to about half a pixel, which limits the accuracy "
                "whatever n; the gradient within three pixels of it cannot be trusted"
            )
            if thin.any():
                notice += (
                    f"; that matters most where parts or gaps are under {THICK} pixels wide, as "
                    f"near {describe(voxels.place(thin))}, and voxels=True takes them as drawn"
                )
            warn(notice)
        elif self._fills_box(inside.shape) and not voxels.are_cells_of(native):
            native = voxels.cubic_grid()
        return Shape(box, lambda grid: phi, native, voxels=voxels)

    def _fills_box(self, counts: tuple[int, ...]) -> bool:
        """Whether the entries are cells. Two layers of nodes would both lie on the box's faces."""
        return self.pixels or self.selection.voxels or 2 in counts

    def _lattice(self, counts: tuple[int, ...]) -> tuple[Box, Grid, Floats, Floats]:
        """The box, the default grid, the place of the first entry, and the spacings."""
        cell_centred = self._fills_box(counts)
        cells = np.array(counts) if cell_centred else np.array(counts) - 1
        box = self.placement.box_of_samples(cells.tolist())
        low, high = np.transpose(box)
        spacing = (high - low) / cells
        inset = spacing / 2 if cell_centred else 0
        first, last = low + inset, high - inset
        if np.allclose(spacing, spacing[0], rtol=1e-6, atol=0):
            native = Grid(tuple(map(np.linspace, first, last, counts)), float(spacing[0]))
        else:
            native = Grid.over(box, round(max(high - low) / min(spacing)))
        return box, native, first, spacing


def as_array(source: object) -> NDArray[Any]:
    """`source` as an array of real numbers, with NaN for masked entries."""
    try:
        values = np.asarray(source)
    except ValueError:
        raise InputError("the rows of the array differ in length") from None
    if values.dtype.kind not in "biuf":
        raise InputError(f"the array must hold real numbers, not {values.dtype}")
    if isinstance(source, np.ma.MaskedArray) and source.mask.any():
        return np.where(source.mask, np.nan, values)
    return values


def check_samples(values: NDArray[Any]) -> None:
    """Refuse an array that cannot be values on a grid."""
    if not 1 <= values.ndim <= 3 or min(values.shape) < 2:
        raise InputError(
            f"expected 1 to 3 axes of at least 2 entries each, "
            f"got {format_shape(values.shape) or 'a number'}"
        )
    finite = np.isfinite(values)
    if not finite.all():
        first = [int(i) for i in np.unravel_index(finite.argmin(), values.shape)]
        raise InputError(f"the array holds NaN or infinity, first at index {first}")


def interpolant(values: Floats, origin: Floats, spacing: Floats | float) -> Function:
    """The cubic spline through `values`, continued a little beyond them with its slope."""
    padded = np.pad(values, MARGIN, mode="reflect", reflect_type="odd")
    indices = tuple(np.arange(size, dtype=float) - MARGIN for size in padded.shape)
    spline = Nodal(padded, Grid(indices, 1.0))
    steps = np.broadcast_to(spacing, values.ndim)
    return lambda *point: spline(
        *((x - x0) / step for x, x0, step in zip(point, origin, steps, strict=True))
    )
