"""A place for the caches of Numba, Matplotlib, FFCx and Snakemake where the home is read-only."""

import os
import sys
from contextlib import suppress
from pathlib import Path


def relocate() -> None:
    """If the usual folders cannot be written, point the libraries and all children to another."""
    home = os.path.expanduser("~")  # noqa: PTH111  (pathlib raises for a user with no home)
    cache = Path(os.environ.get("XDG_CACHE_HOME") or f"{home}/.cache")
    settings = Path(os.environ.get("XDG_CONFIG_HOME") or f"{home}/.config")
    if sys.platform == "win32" or (_writable(cache) and _writable(settings)):
        return
    with suppress(OSError):  # if nothing can be written, what needs no cache still works
        folder = cache if _writable(cache) else _private_folder()
        os.environ["XDG_CACHE_HOME"] = str(folder)
        os.environ.setdefault("NUMBA_CACHE_DIR", str(folder / "numba"))
        if not _writable(settings / "matplotlib"):
            os.environ.setdefault("MPLCONFIGDIR", str(folder / "matplotlib"))


def _writable(folder: Path) -> bool:
    """Whether the folder can be written, or else be made."""
    nearest = next((path for path in (folder, *folder.parents) if os.access(path, os.F_OK)), folder)
    return folder.is_absolute() and os.access(nearest, os.W_OK) and nearest.is_dir()


def _private_folder() -> Path:
    """The caches hold code that is run, so nobody else may be able to write there."""
    import tempfile

    folder = Path(tempfile.gettempdir(), f"phifd-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    found = folder.lstat()
    if found.st_uid == os.getuid() and not found.st_mode & 0o077:
        return folder
    return Path(tempfile.mkdtemp(prefix="phifd-"))
