"""A real browser, in which any console error or outside request fails the test."""

import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

# The limit only ends a test that hangs.
PATIENCE_MILLISECONDS = 200_000
_QUIET = ["--disable-gpu", "--disable-quic"]
# How many pixels of a canvas have just this colour of the style sheet.
_COUNT_PIXELS = """(canvas, name) => {
  const hex = getComputedStyle(canvas).getPropertyValue(`--${name}`).trim();
  const wanted = [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16));
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  let count = 0;
  for (let at = 0; at < data.length; at += 4) {
    count += data[at + 3] > 200 && wanted.every((x, part) => Math.abs(data[at + part] - x) < 3);
  }
  return count;
}"""


@contextmanager
def chromium():
    if not (path := shutil.which("chromium")):
        pytest.skip("chromium is not on PATH")
    expect.set_options(timeout=PATIENCE_MILLISECONDS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=_QUIET)


class Tab:
    def __init__(self, page, home):
        self.page, self.home = page, home
        self.errors, self.requests = [], []
        page.set_default_timeout(PATIENCE_MILLISECONDS)
        page.on("console", lambda said: said.type == "error" and self.errors.append(said.text))
        page.on("pageerror", lambda error: self.errors.append(error.stack))
        page.on("request", lambda request: self.requests.append(request.url))

    def check(self):
        assert self.errors == []
        assert [x for x in self.requests if not x.startswith((self.home, "data:"))] == []

    @contextmanager
    def refused(self, cause):
        """The browser itself logs each failed request. This allows those, and wants one."""
        yield

        def others():
            return [x for x in self.errors if not ("Failed to load resource" in x and cause in x)]

        self.until(lambda: others() != self.errors)
        self.errors[:] = others()

    def until(self, check):
        for _ in range(PATIENCE_MILLISECONDS // 50):
            if check():
                return
            self.page.wait_for_timeout(50)
        pytest.fail("it never happened")

    def open(self, route=""):
        self.page.goto(self.home + route)
        self.page.locator("main[aria-busy=false] .view").wait_for()

    def press(self, name, within=None):
        (within or self.page).get_by_role("button", name=name, exact=True).press("Enter")

    def confirm(self, name):
        self.press(name, self.page.get_by_role("dialog"))

    def field(self, name):
        return self.page.get_by_role("textbox", name=name, exact=True)

    def card(self, title):
        return self.page.get_by_role("region", name=title, exact=True)

    def sees(self, text, selector="body"):
        expect(self.page.locator(selector).first).to_contain_text(text)

    def sees_drawn(self, colour, within=".timeline"):
        canvas = self.page.locator(f"{within} canvas").first
        self.until(lambda: canvas.evaluate(_COUNT_PIXELS, colour) > 5)

    def overflows(self):
        return self.page.evaluate("document.documentElement.scrollWidth > innerWidth")
