"""The review page never saves a link that its user did not mean to keep, and loses none of their work."""

import json
from dataclasses import replace

import numpy as np

from kilink.orbits.elements import Elements
from kilink.reports.review.rules import RULES_IN_WORDS
from tests.reports.made_up import link_of, track
from tests.reports.reviewing import SUBMITTER, ids, listed, page_from, page_of, press, saved_by, showing


def marks(page):
    return "".join(mark or "-" for mark in page.locator("tr[data-index] td:first-child").all_text_contents())


def test_filters_hold_after_back(visit, links, tmp_path):
    page, limit = visit(page_of(tmp_path, links, *SUBMITTER)), sorted(link["chance"] for link in links)[3]
    wanted = ids(link for link in links if link["chance"] <= limit and link["mpc_rules"]["met"])
    page.fill("[name=chance]", repr(limit))
    page.select_option("[name=rules]", "met")
    page.goto("about:blank")
    page.go_back()
    showing(page, wanted[0])
    assert page.input_value("[name=chance]") == repr(limit) and listed(page) == wanted
    page.click("#clear-filters")
    assert listed(page) == ids(links)
    # A browser that restores a form tells the page nothing.
    page.locator("[name=chance]").evaluate("(input, text) => (input.value = text)", repr(limit))
    page.click("#keep-rest")
    assert list(json.loads(saved_by(page, "#save"))["links"]) == [f"link_{int(one[1:])}" for one in wanted]
    page.fill("[name=search]", wanted[0])
    saved_by(page, "#save")
    assert f"includes {len(wanted) - 1} links that you kept and the filters" in page.inner_text("#status")


def test_a_limit_never_lets_everything_through(visit, links, tmp_path):
    chances = (0.0005, 0.002, None, 0.9)
    page = visit(page_of(tmp_path, [{**link, "chance": p} for link, p in zip(links, chances, strict=False)]))

    def typed(field, text):
        page.click("#clear-filters") if page.is_visible("#clear-filters") else None
        page.locator(f"[name={field}]").press_sequentially(text)
        return listed(page)

    for text in ("0,001", ".001", "1E-3 "):
        assert typed("chance", text) == ["L000001"]
    assert typed("chance", "1") == ["L000001", "L000002", "L000004"]
    for field, text in (("chance", "<0.1"), ("chance", "5"), ("nights", "x"), ("arc", "1,000")):
        assert typed(field, text) == [] and f"{field.title()} needs a number" in page.inner_text("#count")


def test_undo_and_redo(visit, links, tmp_path):
    page = visit(page_of(tmp_path, links[:5]))
    press(page, "k", "d")
    page.click("#keep-rest")
    page.click("#unmark-shown")
    for key, expected in (("z", "✓✗✓✓✓"), ("Control+z", "✓✗---"), ("z", "✓----"), ("y", "✓✗---")):
        press(page, key)
        assert marks(page) == expected
    page.click("#undo")
    showing(page, "L000002")
    press(page, "k", "y")
    assert marks(page) == "✓✓---" and "nothing to redo" in page.inner_text("#status")
    press(page, "z")
    page.reload()
    showing(page, "L000002")
    assert marks(page) == "✓----"


def test_a_held_key_marks_one_link_and_the_last_mark_stays(visit, links, tmp_path):
    page = visit(page_of(tmp_path, links[:5]))
    page.focus("#keep")
    for key in ("d", "Enter"):
        for _ in range(15):
            page.keyboard.down(key)
        page.keyboard.up(key)
    assert marks(page) == "✗✓---"
    press(page, "End", "k", "d", "d")
    assert marks(page) == "✗✓--✓" and "That was the last link" in page.inner_text("#status")
    page.click("td:text-is('L000005')")
    press(page, "d")
    assert marks(page) == "✗✓--✗"
    page.select_option("[name=mark]", "drop")
    press(page, "End", "k", "k")  # the list shrinks to a row that is already marked
    assert "2 kept, 1 dropped" in page.inner_text("#tally")


def test_the_view_and_the_comment_survive_a_restart(visit, links, tmp_path):
    path = page_of(tmp_path, links, *SUBMITTER)
    page = visit(path)
    page.click("th[data-field=chance]")
    page.select_option("[name=rival]", "no")
    press(page, "ArrowDown", "ArrowDown")
    page.click("#edit-submitter")
    page.fill("[name=comment]", "from the October run")
    with page.context.new_page() as again:
        again.goto(path.as_uri())
        showing(again, listed(page)[2])
        assert listed(again) == listed(page) != ids(links)
        assert again.input_value("[name=comment]") == "from the October run"
    assert visit(page_of(tmp_path, links, "--comment", "new")).input_value("[name=comment]") == "new"
    other = visit(page_of(tmp_path, links[1:]))
    assert listed(other) == ids(links[1:]) and other.input_value("[name=comment]") == ""


def test_each_reason_that_keeps_a_link_out_is_named(visit, tmp_path):
    good, names = track(tmp_path, [0, 2, 5, 7]), np.array([b"a long name"] * 4)
    found = [
        link_of(good),
        link_of(track(tmp_path, [0, 2, 30])),
        link_of(replace(good, names=names, submitted_names=names)),
        link_of(track(tmp_path, [0, 2, 5, 7], name=lambda _: "     K10A01B")),
        link_of(good, elements=Elements(-2.0, 1.5, 5.0, 80.0, 70.0, 10.0)),
    ]
    reasons = ["", RULES_IN_WORDS["3_nights_over_15_days"], "no trkSub", "designated already"]
    reasons.append(RULES_IN_WORDS["unbound_orbit"])
    for k, one in enumerate(found, 1):
        one.record["id"] = f"L00000{k}"
    page = visit(page_from(tmp_path, *found))
    for one, reason in zip(found, reasons, strict=True):
        showing(page, one.record["id"])
        said = page.inner_text("#remarks")
        assert [other for other in reasons[1:] if other in said] == [reason] * bool(reason)
        assert ("Left out" in said) == bool(reason) == ("It meets" not in said)
        press(page, "k")
    assert page.inner_text("#left-out").startswith("4 kept")
    assert len(json.loads(saved_by(page, "#save"))["links"]) == 1
    lines = [line for line in page.inner_text("#status").splitlines() if line.startswith("•")]
    assert all(f"L00000{k}" in line and reasons[k - 1] in line for k, line in enumerate(lines, 2))
    assert len(lines) == 4


def test_messages_fade(tab, links, tmp_path):
    with tab.context.browser.new_page() as page:  # whose clock no other test shares
        page.clock.install()
        page.goto(page_of(tmp_path, links[:1]).as_uri())
        page.click("#save")
        assert page.is_visible("#status")
        page.clock.fast_forward(5000)
        page.wait_for_selector("#status", state="hidden")
