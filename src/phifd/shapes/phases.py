"""Functions of position that are given for each phase of a labelled image."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import scipy  # whose parts load on first use

from phifd._util.arrays import Bools, Floats, Ints
from phifd.errors import InputError, error_context, warn
from phifd.geometry import Grid
from phifd.geometry.field import Function
from phifd.geometry.masks import dilate
from phifd.plugins.parameters import convert
from phifd.shapes.masks import Voxels, phase_mask, some_phase

Table = Mapping[object, object]  # a value for each label, list of labels or range of them
_ON_FACE = 1e-6  # of a voxel


class PerPhase:
    """The function with a value for each phase. Outside the shape it has that of the nearest.

    Attributes
    ----------
    values : the distinct values that it takes, ascending
    phases : for each voxel, the index of its value
    """

    def __init__(self, voxels: Voxels, table: Table) -> None:
        self.voxels = voxels
        numbers, entry = _tabulated(voxels, table)
        lacking = voxels.inside & np.isnan(numbers)[entry]
        if lacking.any():
            raise InputError(f"phase {voxels.named(lacking)} of the shape has no value")
        self.values: Floats = np.unique(numbers[np.unique(entry[voxels.inside])])
        phases = np.searchsorted(self.values, numbers).astype(entry.dtype)[entry]
        if len(self.values) == 1:
            phases[:] = 0
        elif not voxels.inside.all():
            phases = voxels.extended(phases)
        self.phases: Ints = phases

    def __call__(self, *point: Floats) -> Floats:
        return self.values[self.phases[self.voxels.index(*point)].astype(np.intp)]

    def is_constant_on_cells(self, grid: Grid) -> bool:
        return self.voxels.are_cells_of(grid)

    def level_set(self, k: int) -> Function:
        """A function that is negative where the k-th value holds, and 0 on the voxels' faces."""
        return self.voxels.part(self.phases == k).distance


class Touching:
    """A predicate on the boundary: whether the nearest voxel, inside or outside, is `chosen`."""

    aligned = True  # The edges of this part of the boundary lie on those of voxels.

    def __init__(self, voxels: Voxels, chosen: Bools) -> None:
        self.chosen = chosen
        self._sides = _Sides(voxels, chosen, False)

    @property
    def may_be_empty(self) -> bool:
        """Whether no chosen voxel lies on the boundary."""
        return not any(marks.any() for marks in self._sides.values)

    def __call__(self, *point: Floats) -> Bools:
        return np.logical_or(*self._sides(*point))


class BoundaryPerPhase:
    """Boundary data by phase: the value of the phase outside, or else of that inside, or NaN."""

    def __init__(self, voxels: Voxels, table: Table) -> None:
        self._sides = _Sides(voxels, np.take(*_tabulated(voxels, table)), np.nan)

    def __call__(self, *point: Floats) -> Floats:
        inner, outer = self._sides(*point)
        return np.where(np.isnan(outer), inner, outer)


class _Sides:
    """The entries of an array at the nearest voxel inside the boundary, and the nearest outside.

    Beyond the array, the entry is `frame`.
    """

    def __init__(self, voxels: Voxels, array: Floats | Bools, frame: float) -> None:
        self._voxels = voxels
        self._inside = inside = np.pad(voxels.inside, 1)
        self._array = np.pad(array, 1, constant_values=frame)
        self._layers = [side & dilate(~side) for side in (inside, ~inside)]
        self.values = [self._array[layer] for layer in self._layers]

    @cached_property
    def _trees(self) -> list["scipy.spatial.KDTree"]:
        # In units of voxels, the two nearest a face are its own, however unequal the spacings.
        return [scipy.spatial.KDTree(np.argwhere(layer) - 1) for layer in self._layers]

    def __call__(self, *point: Floats) -> list[Floats]:
        points = np.stack(np.broadcast_arrays(*point), axis=-1)
        points = (points - self._voxels.first) / self._voxels.spacing
        if found := self._on_faces(points):
            return found
        sides = zip(self._trees, self.values, strict=True)
        return [values[tree.query(points)[1]] for tree, values in sides]

    def _on_faces(self, points: Floats) -> list[Floats] | None:
        """The two entries without a search, if each point is on a face of the voxels' boundary."""
        ends = (np.rint(points + 1 + shift).astype(np.intp) for shift in (-_ON_FACE, _ON_FACE))
        shape, inside = self._inside.shape, self._inside.ravel()
        low, high = (np.ravel_multi_index(np.moveaxis(i, -1, 0), shape, "clip") for i in ends)
        leaves = inside[low]
        if (leaves == inside[high]).any():
            return None
        return list(self._array.take(np.where(leaves, [low, high], [high, low])))


def _tabulated(voxels: Voxels, table: Table) -> tuple[Floats, Ints]:
    """The table's values after a NaN, and each voxel's index into those.

    The table may have labels that no voxel has, so long as one of them occurs.
    """
    some_phase(voxels.labels, list(table))
    numbers = np.full(len(table) + 1, np.nan)
    entry = np.zeros(voxels.labels.shape, np.min_scalar_type(len(numbers)))
    for k, (phase, value) in enumerate(table.items(), 1):
        with error_context(f"phase {phase}"):
            chosen, number = phase_mask(voxels.labels, phase), convert(value, float)
        if (twice := chosen & (np.isfinite(numbers) & (numbers != number))[entry]).any():
            warn(f"a table has two values for the label {voxels.named(twice)}; {number:g} is taken")
        numbers[k], entry[chosen] = number, k
    return numbers, entry
