"""Finding files by name, reading those that people type, and writing whole files only."""

import codecs
import hashlib
import json
import os
import re
import tomllib
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from phifd.errors import InputError, unknown

PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries methods/, cases/, config/ and workflow/ inside the package.
BUILT_IN = PACKAGE / "_suite" if (PACKAGE / "_suite").is_dir() else PACKAGE.parents[1]
MAX_TYPED_BYTES = 100_000

Catalogue = dict[str, list[Path]]

# A user's file may not take one of these names. Any other built-in gives way to the user's file, so
# that a new built-in breaks nobody's project.
_RESERVED = {
    "methods": "fem ghost_fluid phi_fd phi_fd2 phi_fem phi_fem_dual shortley_weller",
    "cases": "annulus ball disk ellipse flower l_shape segment shell sphere square star torus "
    "two_pieces",
    "config": "extended paper quick solvers",
    "solvers": "auto bicgstab direct hypre multigrid pyamg two_grid",
}


def catalogue(folder: str, suffix: str) -> Catalogue:
    """Files in the built-in `folder` and in that of the working directory, by name."""
    return by_name(folder, ((path.stem, path) for path in listing(folder, suffix)))


def listing(folder: str, suffix: str) -> list[Path]:
    """The files with `suffix` in the built-in `folder`, and then in the working directory's."""
    here = Path.cwd().resolve()
    # In a clone, its folders are the built-in ones, from wherever the package was installed.
    in_a_clone = (here / "src" / "phifd" / "__init__.py").is_file()
    roots = [here] if in_a_clone else dict.fromkeys([BUILT_IN, here])
    return [path for root in roots for path in sorted((root / folder).glob(f"[!_.]*{suffix}"))]


def by_name(folder: str, named: Iterable[tuple[str, Path]]) -> Catalogue:
    """The files that claim each name. More than one is a clash, which `find` reports."""
    found: Catalogue = {}
    for name, path in dict.fromkeys(named):
        found.setdefault(name, []).append(path)
    for name in found.keys() - _RESERVED[folder].split():
        if len(found[name]) > 1:
            own = [path for path in found[name] if not _comes_with_phifd(path)]
            found[name] = own or found[name]
    return found


def _comes_with_phifd(path: Path) -> bool:
    """Whether a file lies in the package, or in one of the folders that come with it."""
    return path.is_relative_to(PACKAGE) or path.parent.parent == BUILT_IN


def find(kind: str, reference: str, suffix: str, known: Catalogue) -> Path:
    """The file for `reference`, which is a path that ends in `suffix` or a name in `known`."""
    if reference.lower().endswith(suffix):
        if not Path(reference).is_file():
            raise InputError(f"no such {kind} file: {reference}")
        return Path(reference).resolve()
    if reference not in known:
        raise unknown(kind, reference, known)
    if len(known[reference]) > 1:
        raise clash(kind, reference, known[reference])
    return known[reference][0]


def clash(kind: str, name: str, paths: Iterable[Path]) -> InputError:
    """The error for a name that several files claim."""
    places = " and ".join(map(str, paths))
    return InputError(f"the {kind} name {name!r} is taken twice, by {places}; rename one")


def read_toml(path: Path) -> dict[str, Any]:
    """A TOML file as any editor saves it: with or without a BOM, with any line ending."""
    try:
        if path.stat().st_size > MAX_TYPED_BYTES:
            raise InputError(f"the file is larger than the limit of {MAX_TYPED_BYTES:,} bytes")
        raw = path.read_bytes()
        wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = raw.decode("utf-16" if wide else "utf-8-sig")
        return tomllib.loads(re.sub(r"\r\n?", "\n", text).replace("\N{NO-BREAK SPACE}", " "))
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}") from None
    except UnicodeDecodeError as error:
        raise InputError(f"byte {error.start} is not UTF-8; save the file as UTF-8") from None
    except (ValueError, RecursionError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"not valid TOML: {error}") from None


def table(
    value: object, keys: Iterable[str] | None = None, required: Iterable[str] = ()
) -> dict[str, Any]:
    """`value`, checked to be a table with no key outside `keys`, and with all `required` ones."""
    if not isinstance(value, Mapping):
        raise InputError(f"expected a table, got {value!r}")
    if keys is not None and (extra := sorted(set(value) - set(keys))):
        raise unknown("key", extra[0], keys)
    for key in required:
        if key not in value:
            raise InputError(f"the key {key!r} is missing")
    return dict(value)


def check_format(data: Mapping[str, Any], newest: int) -> None:
    """Refuse a file whose `format` key says that a later release wrote it."""
    if data.get("format", 1) not in range(1, newest + 1):
        known = " or ".join(map(str, range(1, newest + 1)))
        hint = "; write it without quotes" if isinstance(data["format"], str) else ""
        raise InputError(f"format: this release reads format {known}, not {data['format']!r}{hint}")


@contextmanager
def atomic(path: Path, *, durable: bool = True) -> Iterator[Path]:
    """A scratch path that becomes `path` once the block has ended without an error.

    Unless it is `durable`, a power cut may still damage the file.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{uuid.uuid4().hex[:12]}.part{path.suffix}")
    try:
        yield scratch
        if durable:
            with scratch.open("rb+") as written:
                os.fsync(written.fileno())
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: Path, text: str, *, durable: bool = True) -> None:
    """Write a UTF-8 file whole or not at all. See `atomic`."""
    with atomic(path, durable=durable) as scratch:
        scratch.write_text(text, encoding="utf-8")


def digest(data: Any) -> str:
    """A short hash of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()[:16]


def with_checksum(data: Mapping[str, Any]) -> dict[str, Any]:
    """A JSON object with a digest of all its other keys, under the key "checksum"."""
    plain = json.loads(json.dumps({key: data[key] for key in data if key != "checksum"}))
    return plain | {"checksum": f"sha256:{digest(plain)}"}


def is_intact(data: object) -> bool:
    """Whether this is what `with_checksum` gave, with nothing lost or altered since."""
    return isinstance(data, dict) and data.get("checksum") == with_checksum(data)["checksum"]


def digest_of(paths: Iterable[Path]) -> str:
    """A short hash of the contents of these files, in this order."""
    return digest([hashlib.sha256(path.read_bytes()).hexdigest() for path in paths])


def slug(name: str) -> str:
    """`name` if it is safe in any path and shell; else what is safe of it, and a hash of it."""
    safe = re.sub(r"[^A-Za-z0-9_-]+", "_", name)[:60].lstrip("-")
    return name if safe == name and name else f"{safe}_{digest(name)[:6]}"


def relative(path: Path) -> str:
    """`path` from the working directory if it lies below that, so that a project can move."""
    path, here = path.resolve(), Path.cwd().resolve()
    return str(path.relative_to(here) if path.is_relative_to(here) else path)
