"""Images and stacks as shapes, the way up that a viewer shows them."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from phifd._util.arrays import Bools, nearest_known
from phifd.errors import InputError, error_context, warn
from phifd.shapes.formats.raster import Raster, Values
from phifd.shapes.formats.slices import read_raster
from phifd.shapes.masks import MAX_LISTED, Selection, format_labels
from phifd.shapes.samples import SampleReader, as_array, check_samples
from phifd.shapes.shape import Placement, Shape, format_shape

_FEW = 0.02  # of the pixels: if no more are transparent, a larger pattern of colours is the shape
_BY_ALPHA = "opaque", "transparent"
_BY_COLOUR = "not in its border's colour", "in its border's colour"

Coverage = NDArray[np.float32]


def from_image(
    paths: Sequence[Path], placement: Placement, flip: bool, selection: Selection
) -> Shape:
    """The shape in an image: x runs to the right, y upwards, and z through a stack."""
    raster = read_raster(paths)
    name = paths[0].name if len(paths) == 1 else f"{paths[0].name} to {paths[-1].name}"
    with error_context(paths[0] if len(paths) == 1 else name):
        reader = SampleReader(_placed(raster, placement), flip, selection, pixels=True)
        if selection.makes_mask:
            return reader.shape(_values(raster, selection))
        channels = raster.channels(selection.channel)
        first = as_array(channels[0])
        check_samples(first)
        if len(channels) == 1 and first.dtype.kind == "f" and first.min() < 0 < first.max():
            warn(
                f"{name} holds floats of both signs, so the {'positive' if flip else 'negative'} "
                "ones are inside, as for a level set; a threshold would choose others"
            )
            return reader.shape(first)
        coverage, rule = _coverage(raster, channels, selection.channel)
        try:
            labels = raster.labels(selection.channel)
        except InputError:  # Colours that 8 bits do not tell apart name no phases.
            labels = coverage > 0.5
        shape = reader.mask(coverage, labels)
    inside = (coverage > 0.5) != flip
    colours = len(channels) > 1 and raster.palette is None
    described = rule[1] if flip else rule[0]
    if rule is _BY_COLOUR:
        described = _phases(labels, inside, colours=colours) or described
    warn(
        f"the shape is the {inside.mean():.0%} of {name} that is {described}; "
        "flip chooses the other part, and phase or threshold any other"
    )
    return shape


def _placed(raster: Raster, placement: Placement) -> Placement:
    """The placement, with the file's spacings if it asks for them. Warn of unequal ones if not."""
    lengths = raster.spacing[: raster.dim]
    unit = lengths[0].unit if lengths else ""
    converted = [length.to(unit) for length in lengths]
    spacing = tuple(value for value in converted if value is not None)
    if len(spacing) < len(lengths):
        stated = " × ".join(f"{value:g} {unit}".strip() for value, unit in lengths)
        fault = f"the file states spacings of {stated}, whose units cannot be compared"
        if placement.spacing_from_file:
            raise InputError(f"{fault}; give the spacing in numbers")
        if placement.spacing is None:
            warn(f"{fault}, so they are taken as equal; give the spacing in numbers")
        return placement
    stated = f"{format_shape(spacing)} {unit}".strip()
    if placement.spacing_from_file:
        if not spacing:
            raise InputError("the file states no spacing; give it in numbers")
        if len(spacing) < raster.dim:
            raise InputError(f"it states pixels of {stated}, but no depth; give all three numbers")
        return replace(placement, spacing=spacing)
    if placement.spacing is None and spacing and max(spacing) > 1.001 * min(spacing):
        warn(
            f"the file states unequal spacings, {stated}, but they are taken as equal; "
            'spacing="file" (--spacing file) uses them'
        )
    return placement


def _phases(labels: Values, inside: Bools, *, colours: bool) -> str | None:
    """The labels in and around the shape, for an image with a few of them but more than two."""
    within, around = np.unique(labels[inside]), np.unique(labels[~inside])
    if not 2 < len(within) + len(around) <= MAX_LISTED:
        return None
    named = [format_labels(side, colours=colours) for side in (within, around)]
    return f"labelled {named[0]}, not {named[1]}"


def _values(raster: Raster, selection: Selection) -> Values:
    if selection.phase is not None:
        return raster.labels(selection.channel)
    tone, *others = raster.channels(selection.channel)
    if others:
        raise InputError("the image is in colour, so a threshold needs a channel, such as red")
    return tone


def _coverage(
    raster: Raster, channels: list[Values], channel: object
) -> tuple[Coverage, tuple[str, str]]:
    """The area fraction of each pixel that is inside, and words for the inside and outside."""
    tone = max(channels, key=np.var)
    if str(channel).lower() == "alpha":
        return _normalised(tone), _BY_ALPHA
    alpha = raster.alpha() if channel is None else None
    if alpha is not None and (clear := alpha < alpha.max() / 2).any():
        if clear.mean() > _FEW:
            return _normalised(alpha), _BY_ALPHA
        # The colour of an invisible pixel is arbitrary, so it takes that of the nearest one.
        nearest = nearest_known(alpha == 0)
        tone = max((values[nearest] for values in channels), key=np.var)
        light = np.mean(tone > (float(tone.min()) + float(tone.max())) / 2)
        if min(light, 1 - light) <= clear.mean():
            return _normalised(alpha), _BY_ALPHA
    shade = _normalised(tone)
    border = np.concatenate([shade.take([0, -1], axis).ravel() for axis in range(shade.ndim)])
    return (1 - shade if np.mean(border > 0.5) > 0.5 else shade), _BY_COLOUR


def _normalised(values: Values) -> Coverage:
    """`values` scaled to run from 0 to 1."""
    low, high = float(values.min()), float(values.max())
    if low == high:
        raise InputError("the image has one colour only, so the mask is empty or full")
    return ((values - low) / (high - low)).astype(np.float32)
