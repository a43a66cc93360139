"""Compiling forms, safely against kills and concurrent jobs.

FFCx marks a compilation as begun with `NAME.c` and as done with `NAME.c.cached`. Whoever finds
the first without the second waits ten seconds and fails, whether its writer is slow or dead. Here
each form has a folder and a lock of its own. The system frees the lock of a killed process, so
unfinished work that the lock's holder finds is always that of a dead one.
"""

import shutil

import dolfinx
import ufl
from filelock import FileLock


def compiled(form: ufl.Form) -> dolfinx.fem.Form:
    """`dolfinx.fem.form(form)`, with a cache below that of dolfinx."""
    folder = dolfinx.jit.get_options()["cache_dir"].absolute() / "phifd" / form.signature()[:32]
    folder.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(folder.with_suffix(".lock")):
        if any(not source.with_suffix(".c.cached").exists() for source in folder.glob("*.c")):
            shutil.rmtree(folder)
        return dolfinx.fem.form(form, jit_options={"cache_dir": folder})
