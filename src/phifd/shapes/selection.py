"""The user's choice of which entries of an image or array are the shape."""

import re
from dataclasses import dataclass

import numpy as np

from phifd._util.arrays import Bools
from phifd.errors import InputError, error_context
from phifd.plugins.parameters import convert
from phifd.shapes.formats.raster import Values

LISTED = 12  # labels that a message names


@dataclass(frozen=True)
class Selection:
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
            above = values > (level := convert(self.threshold, float))
            if above.all() or not above.any():
                raise InputError(
                    f"{level:g} divides nothing: the values run from {values.min():g} to "
                    f"{values.max():g}"
                )
        return above

    def refuse(self, *names: str) -> None:
        """Refuse the named choices, or else all, for an input that has no use for them."""
        for name in names or vars(self):
            if getattr(self, name) is not getattr(Selection, name):
                kinds = "images" if name == "channel" else "arrays and images"
                raise InputError(f"{name} is only for {kinds}")


def phase_mask(labels: Values, phases: object) -> Bools:
    """Where `labels` are one of `phases`, each a number or a colour such as "#ff0000"."""
    mask = np.zeros(labels.shape, dtype=bool)
    for phase in np.ravel(np.array(phases, dtype=object)):
        if not (found := labels == _label(phase, labels)).any():
            colours = str(phase).startswith("#") and labels.dtype == np.int32
            present = spelled(np.unique(labels), colours=colours)
            raise InputError(f"nothing has the label {phase}; there are {present}")
        mask |= found
    return mask


def spelled(labels: Values, *, colours: bool) -> str:
    """The first few labels, as a user would give them."""
    style = "#{:06x}" if colours else "{:.10g}"
    more = f" and {len(labels) - LISTED:,} more" if len(labels) > LISTED else ""
    return ", ".join(map(style.format, labels[:LISTED].tolist())) + more


def _label(phase: object, labels: Values) -> float:
    if isinstance(phase, bool | np.bool_):
        return float(phase)
    if not (isinstance(phase, str) and re.fullmatch("#[0-9a-fA-F]{6}", phase)):
        return convert(phase, float)
    red, green, blue = bytes.fromhex(phase[1:])
    return red if red == green == blue and labels.dtype == np.uint8 else int(phase[1:], 16)
