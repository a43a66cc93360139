"""The values that an image stores, before any of them is taken for a shape."""

import unicodedata
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from phifd.errors import InputError, error_context
from phifd.plugins.parameters import convert

Values = NDArray[Any]
_COLOURS = ("red", "green", "blue")
# By EXIF orientation: whether to swap rows with columns, and the steps to take through each then.
_ORIENTATIONS = {
    2: (False, 1, -1),
    3: (False, -1, -1),
    4: (False, -1, 1),
    5: (True, 1, 1),
    6: (True, 1, -1),
    7: (True, -1, -1),
    8: (True, -1, 1),
}
# By the names of OME and ImageJ, in lower case and without a plural's s.
_METRES = {
    **dict.fromkeys(["pm", "picometer", "picometre"], 1e-12),
    **dict.fromkeys(["å", "a", "angstrom", "ångström"], 1e-10),
    **dict.fromkeys(["nm", "nanometer", "nanometre"], 1e-9),
    **dict.fromkeys(["μm", "um", "micron", "micrometer", "micrometre"], 1e-6),
    **dict.fromkeys(["mm", "millimeter", "millimetre"], 1e-3),
    **dict.fromkeys(["cm", "centimeter", "centimetre"], 1e-2),
    **dict.fromkeys(["in", "inch", "inche"], 0.0254),
    **dict.fromkeys(["m", "meter", "metre"], 1.0),
}


class Length(NamedTuple):
    """A length as a file states it. The unit may be empty, or one that we do not know."""

    value: float
    unit: str

    def to(self, unit: str) -> float | None:
        """Its value in another unit, or None if the two cannot be compared."""
        # Unicode has two signs each for micro and for ångström, which this makes one.
        own, other = (
            unicodedata.normalize("NFKC", name).strip().lower().removesuffix("s")
            for name in (self.unit, unit)
        )
        if own == other:
            return self.value
        if own in _METRES and other in _METRES:
            return self.value * (_METRES[own] / _METRES[other])
        return None


@dataclass(frozen=True, eq=False)
class Raster:
    """An image or a stack. Its methods give arrays indexed [x, y] or [x, y, z], with y upwards."""

    stored: Values  # indexed [page, row, column, channel]
    has_alpha: bool = False  # The last channel is then the opacity.
    palette: Values | None = None  # the colour of each stored value
    separate: str = ""  # what the channels are, such as "2 time steps", if they are not colours
    spacing: tuple[Length, ...] = ()  # along x, y and z, as far as the file states them

    @property
    def dim(self) -> int:
        return 2 if len(self.stored) == 1 else 3

    @property
    def size(self) -> tuple[int, int]:
        """The width and the height, in pixels."""
        return self.stored.shape[2], self.stored.shape[1]

    def upright(self, orientation: object) -> "Raster":
        """Turned as a viewer turns it. An entry that is no orientation is ignored."""
        if not isinstance(orientation, int) or orientation not in _ORIENTATIONS:
            return self
        swap, down, across = _ORIENTATIONS[orientation]
        stored, spacing = self.stored, self.spacing
        if swap:
            stored, spacing = stored.swapaxes(1, 2), (*spacing[:2][::-1], *spacing[2:])
        return replace(self, stored=stored[:, ::down, ::across], spacing=spacing)

    @property
    def colour_count(self) -> int:
        """The number of stored channels, apart from the opacity."""
        return self.stored.shape[-1] - (1 if self.has_alpha else 0)

    def without_palette(self) -> "Raster":
        if self.palette is None:
            return self
        colours = self.palette.take(self.stored[..., 0], axis=0, mode="clip")
        return replace(self, stored=colours, palette=None)

    def alpha(self) -> Values | None:
        return self.without_palette()._plane(-1) if self.has_alpha else None

    def channels(self, channel: object = None) -> list[Values]:
        """The chosen channel, or else the colour channels; of equal ones, only the first."""
        plain = self.without_palette()
        if channel is not None:
            return [plain._plane(plain._index(channel))]
        first, *rest = map(plain._plane, range(plain.colour_count))
        if all(np.array_equal(first, other) for other in rest):
            return [first]
        if self.separate:
            raise InputError(
                f"it holds {self.separate}, which are not depth; choose a channel from 0 to "
                f"{len(rest)}, or save them as slices"
            )
        return [first, *rest]

    def labels(self, channel: object = None) -> Values:
        """A number for each pixel: its value, its place in the palette, or its 0xRRGGBB."""
        if self.palette is not None and channel is None:
            return self._plane(0)
        first, *rest = self.channels(channel)
        if not rest:
            return first
        if len(rest) == 2 and first.dtype == np.uint8:
            return _packed([first, *rest], 8, np.int32)
        if len(rest) == 2 and first.dtype == np.uint16:
            # The upper bytes name the colours, unless that would merge two of them.
            labels = _packed([values >> 8 for values in (first, *rest)], 8, np.int32)
            if len(np.unique(labels)) == len(np.unique(_packed([first, *rest], 16, np.int64))):
                return labels
        raise InputError("its colours are not 8-bit RGB; choose a channel")

    def _plane(self, index: int) -> Values:
        values = self.stored[:, ::-1, :, index].T
        return values[..., 0] if self.dim == 2 else values

    def _index(self, channel: object) -> int:
        count = self.stored.shape[-1]
        in_colour = self.colour_count == len(_COLOURS) and not self.separate
        names = dict(zip(_COLOURS, range(3), strict=True)) if in_colour else {}
        names |= {"alpha": count - 1} if self.has_alpha else {}
        name = str(channel).lower()
        if name in names:
            return names[name]
        if not name.isalpha():
            with error_context("channel"):
                index = convert(channel, int)
            if 0 <= index < count:
                return index
        choices = ", ".join([f"0 to {count - 1}" if count > 1 else "0", *names])
        raise InputError(f"there is no channel {channel!r}; choose from {choices}")


def _packed(colours: list[Values], bits: int, kind: type) -> Values:
    """Red, green and blue, of so many bits each, in one integer."""
    red, green, blue = colours
    return red.astype(kind) << 2 * bits | green.astype(kind) << bits | blue
