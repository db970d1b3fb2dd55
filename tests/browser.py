"""A real browser with a fresh profile, which can reach nothing but this machine."""

import shutil
from contextlib import contextmanager
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import sync_playwright

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
QUIET_FLAGS = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync", "--no-proxy-server"),
    *("--disable-background-networking", "--disable-component-update"),
    "--host-resolver-rules=MAP * ^NOTFOUND",
]
PATIENCE_MS = 120_000


def relay(route):
    """Fetch on Chromium's behalf: to open any connection, it first probes a public IPv6 address."""
    if urlsplit(route.request.url).hostname == "127.0.0.1":
        route.fulfill(response=route.fetch(timeout=PATIENCE_MS, max_retries=1))
    else:
        route.abort()


@contextmanager
def fresh_page():
    if CHROMIUM is None:
        pytest.skip("needs chromium on PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET_FLAGS)
        page = browser.new_page(viewport={"width": 1400, "height": 1100}, reduced_motion="reduce")
        page.set_default_timeout(PATIENCE_MS)
        page.context.route("**/*", relay)
        yield page
        page.context.unroute_all(behavior="ignoreErrors")
        browser.close()


def row_of(page, name):
    """Return the part of a run's row that holds its name."""
    link = page.get_by_role("link", name=name, exact=True)
    return page.locator(".ag-row").filter(has=link).first


def cell_of(page, name, column):
    """Return a cell of a run's row, such as that of "tags.`winner`"."""
    index = row_of(page, name).get_attribute("row-index")
    return page.locator(f'.ag-row[row-index="{index}"] [col-id="{column}"]')
