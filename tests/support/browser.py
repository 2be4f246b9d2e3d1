"""The system's Chromium, driven by Playwright."""

import shutil

import pytest

_QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


def launch(playwright):
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if not path:
        pytest.skip("needs chromium on PATH, as from Debian's package of that name")
    return playwright.chromium.launch(executable_path=path, args=_QUIET)


def log_in(browser, stack, user, **options):
    """A page with Airflow's UI, after its own login form."""
    context = browser.new_context(
        **{"base_url": stack.url, "locale": "en-GB", "viewport": {"width": 1366, "height": 860}, **options}
    )
    page = context.new_page()
    page.goto("/")
    page.locator("input[name=username]").fill(user)
    page.locator("input[name=password]").fill(stack.passwords[user])
    page.keyboard.press("Enter")
    page.get_by_role("link", name="fbsflow", exact=True).wait_for()
    return page
