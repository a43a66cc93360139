"""The workflow's steps after measuring: `python -m phifd.report SUITE STEP [FIGURE]`."""

import sys
import warnings

from phifd.errors import PhifdWarning
from phifd.study.plan import make_plan
from phifd.study.store import Store


def main(suite: str, step: str, figure: str = "") -> int:
    warnings.simplefilter("ignore", PhifdWarning)  # the workflow has shown them
    plan = make_plan(suite)
    store = Store.of(plan.suite)
    points = store.read(plan)
    match step:
        case "figure":
            from phifd.report.figures import write_figure
            from phifd.report.sheets import sheets

            write_figure(sheets(plan)[figure], points, store)
        case "tables":
            from phifd.report.tables import write_tables

            write_tables(points, store)
        case "page":
            from phifd.report.page import write_page

            write_page(plan, points, store)
        case "summary":
            from phifd.report.summary import summarise

            summary, passed = summarise(plan, points, store)
            print(summary, end="")
            return 0 if passed else 1
    return 0


raise SystemExit(main(*sys.argv[1:]))
