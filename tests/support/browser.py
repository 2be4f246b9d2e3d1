"""The system's Chromium, driven by Playwright."""

import shutil

import pytest
from playwright.sync_api import TimeoutError as BrowserTimeoutError
from playwright.sync_api import expect

_QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
# Beside the short chaos run, on two cores, a page takes ten times as long as it does alone.
_WAIT_MILLISECONDS = 120_000


def launch(playwright):
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if not path:
        pytest.skip("needs chromium on PATH, as from Debian's package of that name")
    expect.set_options(timeout=_WAIT_MILLISECONDS)
    return playwright.chromium.launch(executable_path=path, args=_QUIET)


def new_page(browser, **options):
    """A page with cookies of its own."""
    context = browser.new_context(**options)
    context.set_default_timeout(_WAIT_MILLISECONDS)
    return context.new_page()


def log_in(browser, stack, user, **options):
    """A page with Airflow's UI, after its own login form."""
    usual = {"base_url": stack.url, "locale": "en-GB", "viewport": {"width": 1366, "height": 860}}
    page, seen = new_page(browser, **usual | options), []
    page.on("response", lambda response: seen.append(f"{response.status} {response.url}"))
    page.on("requestfailed", lambda request: seen.append(f"{request.failure} {request.url}"))
    page.on("pageerror", lambda error: seen.append(str(error)))
    page.goto("/")
    page.locator("input[name=username]").fill(user)
    page.locator("input[name=password]").fill(stack.passwords[user])
    page.keyboard.press("Enter")
    try:
        page.get_by_role("link", name="fbsflow", exact=True).wait_for()
    except BrowserTimeoutError:
        pytest.fail("\n".join(["Our menu item did not come after the login. The browser saw:", *seen]), False)
    return page
