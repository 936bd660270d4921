"""Headless Chromium under remote control. It ends when its stdin closes.

Each line on stdin is a JSON list, [VERB, ARGUMENT...], with a verb of `Browser`. The answer is one line:
{"answer": {"value": VALUE}}, or {"answer": {"error": TEXT}} if the step failed or the page's own script did.
Selectors are Playwright's. $IMC_CHROMIUM names the program if `chromium` is not on the path.
"""

import json
import os
import shutil
import sys

from playwright.sync_api import Error, Page, sync_playwright

PATIENCE_MS = 40_000
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


class Browser:
    """One page, and the steps that a test may take on it."""

    def __init__(self, page: Page) -> None:
        self.page = page
        self.faults: list[str] = []
        self.urls: set[str] = set()
        page.set_default_timeout(PATIENCE_MS)
        page.on("pageerror", lambda error: self.faults.append(str(error.stack)))
        page.on("request", lambda request: self.urls.add(request.url))

    def open(self, url: str) -> None:
        """Go to an address."""
        self.page.goto(url)

    def click(self, selector: str) -> None:
        """Click something, once it is there and enabled."""
        self.page.locator(selector).first.click()

    def fill(self, selector: str, text: str) -> None:
        """Type into an input."""
        self.page.locator(selector).first.fill(text)

    def choose(self, selector: str, option: str) -> None:
        """Choose from a list."""
        self.page.locator(selector).first.select_option(option)

    def press(self, key: str) -> None:
        """Press a key."""
        self.page.keyboard.press(key)

    def see(self, selector: str) -> str | None:
        """Wait until something is shown, and return its text."""
        found = self.page.locator(selector).first
        found.wait_for()
        return found.text_content()

    def run(self, script: str) -> object:
        """Evaluate an expression in the page, and wait for it if it is a promise."""
        return self.page.evaluate(script)

    def requests(self) -> list[str]:
        """Every address that has been asked for."""
        return sorted(self.urls)


def main() -> None:
    """Take steps until stdin closes."""
    program = os.environ.get("IMC_CHROMIUM") or shutil.which("chromium") or sys.exit("chromium is not installed")
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=program, args=[*QUIET, "--no-proxy-server"])
        # The authority of a test's machine is minutes old, and in no browser's store.
        browser = Browser(chromium.new_page(ignore_https_errors=True))
        for line in sys.stdin:
            verb, *arguments = json.loads(line)
            answer: dict[str, object]
            try:
                answer = {"value": getattr(browser, verb)(*arguments)}
            except Error as error:
                answer = {"error": f"{error}\nThe page says:\n{browser.page.inner_text('body')}"}
            print(json.dumps({"answer": {"error": browser.faults} if browser.faults else answer}), flush=True)


if __name__ == "__main__":
    main()
