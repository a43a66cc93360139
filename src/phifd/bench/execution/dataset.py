"""A dataset's file, made by way of a journal from which an interrupted run goes on.

The journal holds a line of digests of the settings, and then the samples in order, each of one size
and with a checksum. Only one sample at a time is read or written, so the count costs no memory.
"""

import json
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from phifd._util import files
from phifd.bench.execution.samples import Recipe, attempts
from phifd.errors import InputError, RunError, warn

_MOST_FAILURES = 10  # and beyond those, one for every ten samples
_MOST_SHOWN = 3  # warnings of samples
_CHECKSUM = 4  # bytes


@dataclass(frozen=True)
class Summary:
    """What the command says of a finished dataset."""

    mean_error: float
    worst: float
    warned: int
    left_out: int


def write_dataset(
    recipe: Recipe, count: int, path: Path, cores: int, show: Callable[[int], None]
) -> Summary:
    """Write the first `count` members that can be solved to `path`, whole or not at all.

    `show` is told the number of samples that are done, after each.
    """
    if path.suffix.lower() != ".npz" or path.is_dir():
        raise InputError(f"{path}: the output must be a file whose name ends in .npz")
    for name, value in (("count", count), ("cores", cores)):
        if value < 1:
            raise InputError(f"{name} must be at least 1, got {value}")
    settings = {name: files.digest(value) for name, value in recipe.identity().items()}
    dtype, journal_path = recipe.dtype, path.with_name(f"{path.name}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        journal_path.touch()
        with journal_path.open("rb+") as file:
            journal = _Journal(file, settings, dtype)
            _fill(journal, recipe, count, min(cores, count), show)
            with files.atomic(path) as scratch:
                _write_arrays(scratch, journal, count)
            summary = _summary(journal, recipe, count)
        journal_path.unlink(missing_ok=True)
    except OSError as error:
        raise RunError(f"cannot write {path}: {error.strerror}") from None
    return summary


class _Journal:
    """The samples so far. Whatever follows a damaged one is made again."""

    def __init__(self, file: BinaryIO, settings: dict[str, str], dtype: np.dtype[np.void]) -> None:
        self._file, self.dtype, self._size = file, dtype, dtype.itemsize + _CHECKSUM
        header, found = json.dumps(settings).encode() + b"\n", file.readline(10_000)
        if found != header and file.read(1):  # One that holds no sample is simply started again.
            other = [k for k, digest in settings.items() if digest.encode() not in found]
            raise InputError(
                f"{file.name} holds samples that were made with another {' and '.join(other)}; "
                "go back to those settings, choose another output, or delete that file"
            )
        file.seek(0)
        file.write(header)
        self._start, self.count = len(header), 0
        while (entry := file.read(self._size)) == _with_checksum(entry[: dtype.itemsize]):
            self.count += 1

    def append(self, sample: bytes) -> None:
        self._file.seek(self._start + self.count * self._size)
        self._file.write(_with_checksum(sample))
        self._file.flush()
        self.count += 1

    def column(self, name: str, start: int, stop: int) -> Iterator[np.ndarray]:
        """One array of each of the samples from `start` up to `stop`."""
        assert self.dtype.fields is not None
        kind, offset = self.dtype.fields[name][:2]
        for index in range(start, stop):
            self._file.seek(self._start + index * self._size + offset)
            yield np.frombuffer(self._file.read(kind.itemsize), kind)[0]

    def member(self, index: int) -> int:
        return int(next(self.column("member", index, index + 1)))


def _with_checksum(sample: bytes) -> bytes:
    return sample + zlib.crc32(sample).to_bytes(_CHECKSUM)


def _fill(
    journal: _Journal, recipe: Recipe, count: int, cores: int, show: Callable[[int], None]
) -> None:
    """Add samples until there are `count`. A member that fails is named, and left out."""
    start = journal.member(journal.count - 1) + 1 if journal.count else recipe.first_member
    shown = 0
    with closing(attempts(recipe, start, cores)) as source:
        while journal.count < count:
            show(journal.count)
            attempt = next(source)
            if attempt.sample is not None:
                journal.append(attempt.sample)
                if attempt.message and shown < _MOST_SHOWN:
                    warn(f"member {attempt.member}: {attempt.message}")
                    shown += 1
                continue
            warn(f"member {attempt.member} is left out: {attempt.message}")
            tried = attempt.member + 1 - recipe.first_member
            if tried - journal.count >= _MOST_FAILURES + journal.count / 10:
                raise RunError(
                    f"{tried - journal.count} of the first {tried} members have failed, so the "
                    "rest would not stand for the family; raise n, or narrow the ranges in [random]"
                )


def _write_arrays(path: Path, journal: _Journal, count: int) -> None:
    """The file of `numpy.savez`, array by array, with no date in it."""
    with zipfile.ZipFile(path, "w") as archive:
        for name in journal.dtype.names or ():
            kind = journal.dtype[name]
            header = {"descr": kind.base.str, "fortran_order": False, "shape": (count, *kind.shape)}
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as entry:
                np.lib.format.write_array_header_1_0(entry, header)
                for values in journal.column(name, 0, count):
                    entry.write(values.tobytes())


def _summary(journal: _Journal, recipe: Recipe, count: int) -> Summary:
    return Summary(
        mean_error=sum(map(float, journal.column("error", 0, count))) / count,
        worst=max(map(float, journal.column("error", 0, count))),
        warned=sum(map(bool, journal.column("warned", 0, count))),
        left_out=journal.member(count - 1) + 1 - recipe.first_member - count,
    )
