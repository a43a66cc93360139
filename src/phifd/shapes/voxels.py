"""The labelled pixels or voxels from which a mask was made, where they lie in space."""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import scipy  # whose parts load on first use

from phifd._util.arrays import Bools, Floats, Ints
from phifd.errors import InputError, error_context
from phifd.geometry import Grid
from phifd.plugins.parameters import convert
from phifd.shapes.formats.raster import Values
from phifd.shapes.selection import phase_mask


@dataclass(frozen=True, eq=False)
class Voxels:
    """Entry i of each array fills a cell of size `spacing` around `first + i * spacing`."""

    labels: Values  # what the array or image stores
    inside: Bools
    first: Floats
    spacing: Floats
    plain: bool = False  # whether the shape's boundary follows the faces, unsmoothed

    def are_cells_of(self, grid: Grid) -> bool:
        """Whether each voxel is made of whole cubes around the nodes of `grid`."""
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
        if (lacking := self.inside & np.isnan(values)).any():
            raise InputError(f"phase {self.labels[lacking][0]:.10g} of the shape has no value")
        nearest = scipy.ndimage.distance_transform_edt(
            ~self.inside, self.spacing, return_distances=False, return_indices=True
        )
        values = values[tuple(nearest)]
        return lambda *point: values[tuple(self._index(*point))]

    def touching(self, chosen: Bools) -> Callable[..., Bools]:
        """Whether a point of the boundary has a chosen entry as its nearest, inside or outside."""
        inside, marked = np.pad(self.inside, 1), np.pad(chosen, 1)
        around = np.ones((3,) * inside.ndim, dtype=bool)
        layers = [side & scipy.ndimage.binary_dilation(~side, around) for side in (inside, ~inside)]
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
        reach = []
        for x, i, x0, h, n in zip(
            point, index, self.first, self.spacing, self.inside.shape, strict=True
        ):
            offset = x - (x0 + h * i)
            behind = np.maximum(i - 1, 0), np.where(i > 0, (h / 2 + offset) ** 2, np.inf)
            ahead = np.minimum(i + 1, n - 1), np.where(i < n - 1, (h / 2 - offset) ** 2, np.inf)
            reach.append([behind, (i, 0.0), ahead])
        square = np.full(inside.shape, self.spacing.min() ** 2)
        for neighbour in itertools.product(*reach):
            there, gaps = zip(*neighbour, strict=True)
            np.minimum(square, sum(gaps), out=square, where=self.inside[there] != inside)
        return np.where(inside, -1, 1) * np.sqrt(square)

    def _index(self, *point: Floats) -> list[Ints]:
        """The entry that holds each point, or for a point beyond the array the nearest one."""
        axes = zip(point, self.first, self.spacing, self.inside.shape, strict=True)
        return [np.rint((x - x0) / h).clip(0, n - 1).astype(np.intp) for x, x0, h, n in axes]
