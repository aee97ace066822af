"""A real browser for the review page, and links to show in it."""

import pytest

from tests.cli.invoking import ITF, records


@pytest.fixture(scope="module")
def tab():
    api = pytest.importorskip("playwright.sync_api", reason="the review page's tests need Playwright")
    from benchmarks.review_page import chromium_path, launch

    if chromium_path() is None:
        pytest.skip("the review page's tests need chromium on the PATH")
    with api.sync_playwright() as playwright:
        permissions = ["clipboard-read", "clipboard-write"]
        page = launch(playwright).new_context(offline=True, permissions=permissions).new_page()
        page.on("dialog", lambda dialog: dialog.accept())
        yield page


@pytest.fixture
def visit(tab):
    """Opens pages, unmarked at first. A script's error, or any other request, fails the test."""
    troubles, visited = [], []
    listeners = {
        "pageerror": lambda error: troubles.append(error),
        "console": lambda message: troubles.append(message.text),
        "request": lambda request: request.url in visited or troubles.append(request.url),
    }

    def opened(path, width=1366):
        visited.append(path.as_uri())
        tab.set_viewport_size({"width": width, "height": 768})
        tab.goto(path.as_uri())
        tab.wait_for_selector("#count:has-text('shown')")
        return tab

    for event, listener in listeners.items():
        tab.on(event, listener)
    yield opened
    for event, listener in listeners.items():
        tab.remove_listener(event, listener)
    tab.evaluate("() => localStorage.clear()")
    assert not troubles


@pytest.fixture(scope="session")
def links():
    """The example's, with a rival and a missed rule so that the filters have something to find."""
    links = records("link", ITF)
    links[1]["close_rival"] = True
    links[2]["mpc_rules"] = {"met": False, "missed": ["near_duplicates"]}
    return links
