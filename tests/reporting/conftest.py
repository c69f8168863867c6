import os
import shutil

import pytest


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    program = os.environ.get("MSE_CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
    if not program:
        pytest.skip("there is no chromium on the PATH, and MSE_CHROMIUM names none")
    with sync_playwright() as playwright:
        running = playwright.chromium.launch(executable_path=program, args=["--disable-background-networking"])
        yield running
        running.close()


@pytest.fixture
def opened(browser):
    """Opens a file. Afterwards there must have been nothing in its console, and no request but for the file itself."""
    pages, noise = [], []

    def open_page(path, **options):
        page = browser.new_page(**{"viewport": {"width": 1280, "height": 900}, "offline": True} | options)
        address = path.resolve().as_uri()
        page.on("console", lambda message: noise.append(message.text))
        page.on("pageerror", lambda error: noise.append(str(error)))
        page.on("dialog", lambda dialog: noise.append(dialog.message) or dialog.dismiss())
        page.on("request", lambda sent: sent.url == address or sent.url.startswith("data:") or noise.append(sent.url))
        page.set_default_timeout(60_000)
        page.goto(address)
        pages.append(page)
        return page

    yield open_page
    for page in pages:
        page.close()
    assert noise == []
