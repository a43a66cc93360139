"""The report and docs/reproduce/paper.md name the same departures from the paper's text."""

import re

from phifd._util import files
from phifd.bench.suite.suite import PUBLISHED


def test_the_docs_list_the_departures_that_the_report_opens_with():
    page = (files.BUILT_IN / "docs/reproduce/paper.md").read_text("utf-8")
    section = page.split("## Where the numbers depart from the text")[1].split("\n#")[0]
    listed = re.findall(r"^- (.*)[;.]$", section, re.M)
    assert listed == files.read_toml(PUBLISHED / "departures.toml")["departures"]
