"""Makes review pages, and acts on them as a user does."""

import json

from kilink.reports.review.links import link_page
from tests.cli.invoking import ITF, run

SUBMITTER = ("--submitter", 'A. "N" Name', "--email", "name@example.org", "--comment", "a </script> b")


def report(folder, links, *options, source=ITF):
    (saved := folder / "links.jsonl").write_text("".join(f"{json.dumps(link)}\n" for link in links))
    return run("report", saved, "--input", source, *options).stdout


def page_of(folder, links, *options, source=ITF):
    report(folder, links, "--format", "html", "-o", folder / "links.html", *options, source=source)
    return folder / "links.html"


def listed(page):
    return page.locator("#table tr[data-index] td:nth-child(2)").all_text_contents()


def ids(links):
    return [link["id"] for link in links]


def press(page, *keys):
    for key in keys:
        page.keyboard.press(key)


def showing(page, name):
    page.wait_for_selector(f"#name:text-is('{name}')")


def saved_by(page, button):
    with page.expect_download() as download:
        page.click(button)
    return download.value.path().read_text()


def page_from(folder, *found):
    """Of links that were put together by hand."""
    layout = link_page({"submitter": "A", "email": "a@example.org"})
    rows = layout.separator.join(map(layout.body, found))
    (folder / "made.html").write_bytes(b"".join([layout.head, rows, *layout.closing([], [])]))
    return folder / "made.html"
