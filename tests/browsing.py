"""A real browser, for the tests of the report."""

import os
import shutil
from contextlib import contextmanager

import pytest

PHONE, DESKTOP = 390, 1300


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs chromium")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@contextmanager
def opened(browser, path, width):
    """The page on a screen of that width. It may cause no error, no dialog and no request."""
    page = browser.new_page(viewport={"width": width, "height": 800}, has_touch=width == PHONE)
    address, trouble = path.resolve().as_uri(), []
    page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
    page.on("pageerror", lambda error: trouble.append(error))
    page.on("dialog", lambda dialog: (trouble.append(dialog), dialog.dismiss()))
    page.on("request", lambda r: r.url.startswith((address, "data:")) or trouble.append(r.url))
    page.goto(address)
    yield page
    page.close()
    assert trouble == []
