"""Limits on the size of an input, and one-line errors for files that cannot be read."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from phifd._util import machine
from phifd.errors import InputError, PhifdError, error_context, one_line
from phifd.shapes.shape import format_shape

MAX_FILE_BYTES = 2_000_000_000
MAX_SURFACE_BYTES = 500_000_000
MAX_ENTRIES = 150_000_000  # of an array or image, once decompressed; 512³ fits
MASK_BYTES_PER_ENTRY = 80  # the least that a solve on a mask takes, mostly for its distance


@contextmanager
def reading(path: Path, limit: int = MAX_FILE_BYTES) -> Iterator[None]:
    """Check the file's size, and turn whatever a library raises on it into a one-line cause."""
    with error_context(path):
        if not path.is_file():
            raise InputError("no such file")
        size = path.stat().st_size
        if not size:
            raise InputError("the file is empty")
        if size > limit:
            raise InputError(f"the file is larger than the limit of {limit:,} bytes")
        try:
            yield
        except (PhifdError, MemoryError, ImportError):
            raise
        except PermissionError as error:
            raise InputError(f"cannot read it: {error.strerror}") from None
        except Exception as error:
            raise InputError(
                f"the file is truncated, damaged or no {path.suffix} file ({one_line(error):.120})"
            ) from None


def check_entries(shape: Sequence[int]) -> None:
    """Refuse, from its header, an array that would be too large."""
    if math.prod(shape) > MAX_ENTRIES:
        raise InputError(
            f"{format_shape(shape)} entries are more than the limit of {MAX_ENTRIES:,}"
        )


def check_mask(shape: Sequence[int]) -> None:
    """Refuse a mask that cannot fit. Its distance is found on every entry, whatever n is."""
    needed = math.prod(shape) * MASK_BYTES_PER_ENTRY
    machine.require_memory(
        needed, f"a mask of {format_shape(shape)} entries", "crop it or scale it down"
    )
