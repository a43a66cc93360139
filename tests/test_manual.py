"""What Sphinx does not check of the manual: the README's links, and the paths in comments."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_the_links_of_the_readme_lead_somewhere():
    links = re.findall(r"\]\(([^)#]+)", (ROOT / "README.md").read_text("utf-8"))
    assert links
    assert [link for link in links if not (ROOT / link).exists()] == []


def test_the_pages_that_the_source_names_exist():
    files = [*ROOT.glob("src/**/*.py"), *ROOT.glob("methods/*.py"), *ROOT.glob("config/**/*.toml")]
    text = "\n".join(path.read_text("utf-8") for path in files)
    pages = set(re.findall(r"docs/[\w/-]+\.md", text))
    assert pages
    assert {page for page in pages if not (ROOT / page).exists()} == set()
