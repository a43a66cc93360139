"""A convergence curve measured on the spot, with no workflow and no files."""

import traceback
from collections.abc import Iterable
from dataclasses import replace

from phifd.analysis.curves import Curve
from phifd.errors import InputError, UnavailableError, one_line
from phifd.measure.harness import measure
from phifd.measure.record import new_record
from phifd.measure.run import Run
from phifd.solvers import TIGHT
from phifd.study.plan import Point
from phifd.study.suite import Series, Study

SIZES = {1: (40, 80, 160, 320, 640, 1280), 2: (20, 40, 80, 160, 320), 3: (16, 22, 32, 44)}


def trial(run: Run, sizes: Iterable[int]) -> Curve:
    """`run` on each of the grids, solved tightly. A failure becomes a failed point."""
    series = Series("", [run.case], sorted(set(sizes)))
    study, points = Study("", "convergence", "", [series]), []
    for n in series.n:
        setup = replace(run, n=n, options={"rtol": TIGHT} | run.options).load()
        try:
            record = measure(setup)
        except InputError:
            raise
        except UnavailableError as error:
            record = new_record(setup, "skipped", one_line(error))
        except (Exception, SystemExit) as error:
            record = new_record(setup, "failed", _with_line(error, str(setup.method.path)))
        points.append(Point(study, series, setup, {}, record))
    return Curve(points, "")


def _with_line(error: BaseException, path: str) -> str:
    """The cause, and the line of the method's file that led to it."""
    lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == path]
    return one_line(error) + (f" (line {lines[-1]} of {path})" if lines else "")
