"""The review page, opened from disk in a real browser."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest

from kilink.reports.review.entries import orbit_class
from kilink.reports.review.links import link_page
from kilink.reports.review.rules import RULES_IN_WORDS
from kilink.text import printable
from tests.cli.invoking import EXAMPLES, ITF, observation_lines, records, run
from tests.reports.made_up import link_of, track
from tests.reports.reviewing import SUBMITTER, ids, listed, page_of, press, report, saved_by, showing

ODD_NAMES = ["</script><b id=made>", "<!--<script>", "&amp; 'q' ${1}", "é星\u202e"]


def test_the_search_writes_a_page_with_its_summary_and_warnings(visit, links, tmp_path):
    (source := tmp_path / "in.obs").write_text(ITF.read_text() + "no observation\n")
    limit = sorted(link["chance"] for link in links)[-2]
    said = run("link", source, "--also", "html", tmp_path / "a.html", "--max-chance", limit).stderr
    page = visit(tmp_path / "a.html")
    assert "1 link hidden" in said and "no observation" in said
    assert sorted(page.inner_text("#summary").splitlines()) == sorted(
        said.replace("kilink: ", "").splitlines()
    )
    assert listed(page) == ids(link for link in links if link["chance"] <= limit)


def test_the_table_sorts_searches_and_filters(visit, links, tmp_path):
    page = visit(page_of(tmp_path, links))
    for reverse in (False, True):
        page.click("th[data-field=chance]")
        assert listed(page) == ids(sorted(links, key=lambda link: link["chance"], reverse=reverse))
    page.click("th[data-field=id]")
    chance, name = sorted(link["chance"] for link in links)[5], links[4]["tracklets"][1]["name"]
    filters = [
        ("search", name.upper(), lambda link: link is links[4]),
        ("chance", repr(chance), lambda link: link["chance"] <= chance),
        ("nights", "4", lambda link: link["nights"] >= 4),
        ("arc", "10", lambda link: link["arc_days"] >= 10),
        ("rules", "met", lambda link: link["mpc_rules"]["met"]),
        ("rival", "yes", lambda link: link["close_rival"]),
        ("class", "TNO", lambda link: link["orbit"]["a_au"] > 30.1),
    ]
    for field, value, passes in filters:
        control = page.locator(f"#filters [name={field}]")
        enter = control.select_option if field in ("rules", "rival", "class") else control.fill
        enter(value)
        assert [] != listed(page) == ids(filter(passes, links)) != ids(links), field
        enter("")


def test_the_chosen_link_is_shown_whole(visit, links, tmp_path):
    page, link = visit(page_of(tmp_path, links)), links[2]
    press(page, "ArrowDown", "ArrowDown")
    showing(page, link["id"])
    assert RULES_IN_WORDS["near_duplicates"] in page.inner_text("#remarks")
    assert page.text_content("#records") == report(tmp_path, [link], "--format", "obs80")
    value, sigma = map(float, re.search(r"\ni \(°\)\t(\S+)\t± (\S+)", page.inner_text("#elements")).groups())
    assert sigma == pytest.approx(link["orbit"]["sigma"]["i_deg"], rel=0.06)
    assert value == pytest.approx(link["orbit"]["i_deg"], abs=0.06 * sigma)
    blue_pixels = """(canvases) => canvases.map((canvas) => new Uint32Array(
        canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data.buffer
    ).filter((pixel) => pixel === 0xffb57121).length)"""
    counts = page.locator("canvas").evaluate_all(blue_pixels)
    assert len(counts) == 6 and min(counts) > 10
    page.click("#copy")
    assert page.evaluate("() => navigator.clipboard.readText()") == page.text_content("#records")


def test_the_curves_agree_with_the_ephemeris(visit, links, tmp_path):
    hyperbolic = json.loads(json.dumps(links[3]))
    for key in ("q_au", "state"):  # so that both are made from the elements
        del hyperbolic["orbit"][key]
    hyperbolic["orbit"].update(a_au=-2.0, e=1.5, mean_anomaly_deg=-40.0)
    page = visit(page_of(tmp_path, [*links[:3], hyperbolic]))
    assert page.locator("#table .badge.unbound").count() == 1
    looks = page.evaluate(
        "() => Promise.all(ROWS.map(async (row) => lookAt((await detailOf(row)).orbit, 60575.3)))"
    )
    for look, link, line in zip(
        looks, links[:4], records("ephem", tmp_path / "links.jsonl", "--start", 60575.3), strict=True
    ):
        drawn = [look["ra_deg"] % 360.0, look["dec_deg"], look["dimming"] + link["absolute_magnitude"]]
        assert drawn == pytest.approx([line["ra_deg"], line["dec_deg"], line["magnitude_v"]], abs=0.005)


def test_marks_survive_a_reload_and_follow_the_link(visit, links, tmp_path):
    page = visit(page_of(tmp_path, links))
    press(page, "k", "d", "k", "k", "ArrowUp", "u", "/", "k", "Backspace", "Enter")
    page.reload()
    page.select_option("[name=mark]", "keep")
    assert listed(page) == ["L000001", "L000003"] and "2 kept, 1 dropped" in page.inner_text("#tally")
    page.select_option("[name=mark]", "none")
    page.focus("#scroller")
    press(page, "Home", "d")
    assert listed(page) == ids(links[4:])
    page.click("#keep-rest")
    assert f"{len(links) - 2} kept, 2 dropped" in page.inner_text("#tally")
    other = visit(page_of(tmp_path, [{**links[1], "id": "L000001"}]))
    assert "0 kept, 1 dropped" in other.inner_text("#tally")


def test_the_saved_file_is_the_commands(visit, links, tmp_path):
    page = visit(page_of(tmp_path, links, *SUBMITTER))
    press(page, "k", "d", "k", "k")
    (only := tmp_path / "kept.txt").write_text(saved_by(page, "#save-ids"))
    options = ("--only", only, "--format", "identifications", *SUBMITTER)
    assert saved_by(page, "#save") == report(tmp_path, links, *options)
    assert f"1 link left out:\n• L000003: {RULES_IN_WORDS['near_duplicates']}" in page.inner_text("#status")
    page.click("#edit-submitter")
    page.check("[name=all]")
    everything = saved_by(page, "#submitter [value=save]")
    assert everything == report(tmp_path, links, *options, "--all")
    assert list(json.loads(everything)["links"]) == ["link_1", "link_3", "link_4"]


def test_the_page_asks_for_a_submitter_whom_the_mpc_takes(visit, links, tmp_path):
    page = visit(page_of(tmp_path, links))
    page.click("#keep-rest")
    page.click("#save")
    for name, email in (("Vereš", "a@example.org"), ("A [B]", "a@example.org"), (" ", "a@b.c"), ("A", "me")):
        page.fill("[name=name]", name)
        page.fill("[name=email]", email)
        assert page.locator("#submitter input:invalid").count() == 1
    page.fill("[name=email]", "a@example.org")
    expected = report(
        tmp_path, links, "--format", "identifications", "--submitter", "A", "--email", "a@example.org"
    )
    assert saved_by(page, "#submitter [value=save]") == expected


def test_names_stay_text(visit, tmp_path):
    names = np.array([name.encode() for name in ODD_NAMES])
    found = link_of(replace(track(tmp_path, [0, 2, 5, 7]), names=names, submitted_names=names))
    layout = link_page({"submitter": ODD_NAMES[0]})
    parts = [layout.head, layout.body(found), *layout.closing(ODD_NAMES[:2], ODD_NAMES[2:])]
    (tmp_path / "odd.html").write_bytes(b"".join(parts))
    page, shown = visit(tmp_path / "odd.html", width=1920), list(map(printable, ODD_NAMES))
    showing(page, "L000001")
    assert page.locator("#tracklets td:first-child").all_text_contents()[1:] == shown
    assert page.locator("#summary li").all_text_contents() == shown
    assert ", ".join(shown) in page.text_content("#table") and page.locator("#made").count() == 0
    assert re.search("Left out of the MPC's file.* no trkSub", page.inner_text("#remarks"))


def test_a_long_table_holds_only_what_is_in_view_and_fits_a_phone(visit, links, tmp_path):
    page = visit(page_of(tmp_path, [{**links[k % 7], "id": f"L{k:06}"} for k in range(1, 251)]), width=375)
    press(page, "End")
    showing(page, "L000250")
    assert page.text_content("#records").startswith("     L000250")
    page.wait_for_selector("#table tr[aria-selected=true]:has-text('L000250')")
    assert len(listed(page)) < 60
    page.locator("#scroller").evaluate("(scroller) => (scroller.scrollTop = scroller.scrollHeight / 2)")
    page.click("#table td:text-is('L000128')")
    showing(page, "L000128")
    assert page.locator("html").evaluate("(root) => root.scrollWidth === root.clientWidth")


def test_identifications_are_reviewed_object_by_object(visit, links, tmp_path):
    named = [{**link, "name": f"2024 SA{k + 1}"} for k, link in enumerate(links[:3])]
    report(tmp_path, named)
    lines, doubled = observation_lines(ITF), links[1]["tracklets"][1]["name"]
    twin = next(line for line in lines if doubled in line).replace(doubled, "another")
    (source := tmp_path / "in.obs").write_text("\n".join([*lines, f"{twin[:77]}703"]))
    command = ("identify", source, "--orbits", tmp_path / "links.jsonl", *SUBMITTER)
    said = run(
        *command, "--also", "html", tmp_path / "a.html", "--also", "identifications", tmp_path / "a.json"
    )
    page = visit(tmp_path / "a.html")
    assert listed(page) == [link["name"] for link in named]
    assert page.inner_text("#summary").splitlines()[1] in said.stderr
    press(page, "k")
    showing(page, "2024 SA2")
    assert f"{doubled} should not be submitted. One of its" in page.inner_text("#remarks")
    assert next(line for line in lines if doubled in line) in page.text_content("#records")
    seen = page.evaluate("async () => (await detailOf(ROWS[0])).observations")
    rms_arcsec = np.sqrt(np.mean(np.square([seen["east_arcsec"], seen["north_arcsec"]])))
    assert rms_arcsec == pytest.approx(links[0]["rms_arcsec"], abs=0.02)
    press(page, "k", "k")
    assert saved_by(page, "#save") == (tmp_path / "a.json").read_text()
    assert "1 object saved without the tracklets that miss a rule" in page.inner_text("#status")
    page.click("#edit-submitter")
    page.check("[name=all]")
    everything = saved_by(page, "#submitter [value=save]")
    assert (
        doubled in everything and everything == run(*command, "--format", "identifications", "--all").stdout
    )


def test_a_run_without_links_gives_a_page_that_says_why(visit, tmp_path):
    run("link", ITF, "--max-gap", 1, "--format", "html", "-o", tmp_path / "none.html")
    page = visit(tmp_path / "none.html")
    press(page, "k", "ArrowDown")
    page.click("#save")
    assert "try --max-gap" in page.inner_text("#summary") and "Nothing is kept" in page.inner_text("#status")


def test_every_rule_has_its_words():
    rules = (EXAMPLES.parent / "docs" / "submitting.md").read_text("utf-8").split("## The MPC's rules")[1]
    codes = set(re.findall(r"^\| `(\w+)` ", rules.split("\n## ")[0], re.MULTILINE))
    assert "under_3_days" in codes and codes <= set(RULES_IN_WORDS)


def test_classes_of_orbit():
    orbits = {
        "unbound": (0.26, 1.2),
        "NEO": (1.13, 0.22),
        "Mars-crosser": (1.6, 0.3),
        "main belt": (2.55, 0.08),
        "Trojan": (4.4, 0.15),
        "other": (2.5, 0.5),
        "Centaur": (8.5, 0.38),
        "TNO": (29.7, 0.25),
    }
    assert [orbit_class(*orbit) for orbit in orbits.values()] == list(orbits)
