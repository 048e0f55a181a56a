"""A real browser, for the tests of pages and of HTML reports."""

import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

from tests.support.harness import wait_for

SCRIPT = "<script>alert(1)</script>"
WIDE, PHONE = {"width": 1200, "height": 800}, {"width": 375, "height": 700}


@pytest.fixture
def browser():
    program = shutil.which("chromium")
    if program is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is unavailable: install Debian's package")
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program, args=["--no-proxy-server"])


class Visitor:
    """A browser tab that records every error, and blocks every request that would leave the service."""

    def __init__(self, browser, home):
        self.home, self.errors, self.page = home, [], browser.new_page(viewport=WIDE)
        self.page.set_default_timeout(120_000)
        self.page.on("console", lambda message: message.type == "error" and self.errors.append(message.text))
        self.page.on("pageerror", self.errors.append)
        self.page.on("dialog", lambda dialog: (self.errors.append("a script ran"), dialog.dismiss()))
        self.page.route(
            lambda url: not url.startswith(home), lambda route: (self.errors.append(route.request.url), route.abort())
        )

    def visit(self, path):
        self.page.goto(self.home + path)
        return self.checked_text()

    def checked_text(self):
        """Wait for the charts, check that the page fits a phone and had no errors, and return its text."""
        self.page.locator("section.charts:not([data-drawn])").first.wait_for(state="detached")
        self.page.set_viewport_size(PHONE)
        wait_for(lambda: self.page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"], timeout_s=20)
        self.page.set_viewport_size(WIDE)
        assert self.errors == []
        return self.page.inner_text("body")

    def plotted(self):
        """Return the titles of the charts that have something drawn."""
        drawn = self.page.locator("figure", has=self.page.locator(".trace, .hm image"))
        return [title.partition(":")[0] for title in drawn.locator("h3").all_inner_texts()]
