"""What the review page shows of the chosen link."""

import re

import numpy as np
import pytest

from kilink.orbits.elements import Elements
from tests.reports.made_up import link_of, track
from tests.reports.reviewing import listed, page_from, page_of, press, showing

# Elements whose text does not fit them, or that reach beyond the window or their pane.
CUT_OFF = """() => [...document.querySelectorAll("body *")].filter((one) => {
  if (!one.checkVisibility() || one.matches("option, figure, .plots, i")) return false;
  const pane = (one.closest("section") ?? document.body).getBoundingClientRect();
  const isTight = one.clientWidth && one.scrollWidth > one.clientWidth;
  return isTight || one.getBoundingClientRect().right > pane.right + 0.5;
}).map((one) => one.outerHTML.slice(0, 90))"""


def dots(page, plot):
    """Where the plot's coloured dots are in the window, from its pixels."""
    return np.array(
        page.locator(f"#{plot}").evaluate("""(canvas) => {
          const copy = new OffscreenCanvas(canvas.width, canvas.height).getContext("2d");
          copy.drawImage(canvas, 0, 0);
          const { data } = copy.getImageData(0, 0, canvas.width, canvas.height);
          const { x, y } = canvas.getBoundingClientRect();
          return [...new Uint32Array(data.buffer)].flatMap((pixel, k) =>
            pixel === 0xffb57121 ? [[x + (k % canvas.width), y + Math.floor(k / canvas.width)]] : []);
        }""")
    )


def ranges(page, plot):
    return np.array(page.evaluate(f"() => PLOTS.{plot}.chart().ranges"))


def test_a_point_tells_its_tracklet_and_plots_zoom(visit, links, tmp_path):
    page, first = visit(page_of(tmp_path, links)), links[0]["tracklets"][0]
    showing(page, "L000001")
    for plot in ("magnitudes", "residuals"):
        x, y = min(dots(page, plot).tolist())
        page.mouse.move(x + 2, y)
        assert page.inner_text("#tip").startswith(f"{first['name']}, station {first['station']}\n")
        assert page.inner_text("#tracklets .lit").startswith(first["name"])
    whole = ranges(page, "residuals")
    page.mouse.move(x - 10, y - 15)
    page.mouse.down()
    page.mouse.move(x + 14, y + 15)
    page.mouse.up()
    zoomed = ranges(page, "residuals")
    assert (np.ptp(zoomed, axis=1) < 0.25 * np.ptp(whole, axis=1)).all()
    page.mouse.move(*dots(page, "residuals")[0].tolist())
    assert page.inner_text("#tip").startswith(first["name"])
    page.keyboard.down("Control")
    page.mouse.wheel(0, -100)
    page.keyboard.up("Control")
    page.wait_for_function("(end) => PLOTS.residuals.chart().ranges[0][1] < end", arg=zoomed[0, 1])
    page.dblclick("#residuals")
    assert np.array_equal(ranges(page, "residuals"), whole)


def test_the_overview_zooms_and_chooses(visit, links, tmp_path):
    page = visit(page_of(tmp_path, links))
    press(page, "End")
    ring = page.locator("#sky + i").bounding_box()
    press(page, "Home")
    x, y = ring["x"] + 7, ring["y"] + 7
    page.mouse.click(x, y)
    showing(page, links[-1]["id"])
    assert page.inner_text("#tip").startswith(links[-1]["id"])
    page.mouse.move(x - 5, y - 5)
    page.mouse.down()
    page.mouse.move(x + 5, y + 5)
    page.mouse.up()
    ring, frame = (page.locator(one).bounding_box() for one in ("#sky + i", "#sky"))
    assert ring["x"] == pytest.approx(frame["x"] + frame["width"] / 2, abs=40)
    page.click("#sky ~ button")
    assert page.locator("#sky + i").bounding_box()["x"] + 7 == pytest.approx(x)


def test_each_apparition_has_its_own_stretch(visit, tmp_path):
    page = visit(page_from(tmp_path, link_of(track(tmp_path, [0, 2, 5, 800, 803, 2000, 2001], [1] * 7))))
    showing(page, "L000001")
    places = page.evaluate("""async () => {
      const times = (await detailOf(ROWS[0])).observations.mjd_utc;
      const { place, axis } = timeline(times);
      const x = times.map((mjd) => PLOTS.residuals.chart().pixel([place(mjd), 0]));
      return { x, years: axis.label(axis.range, 500) };
    }""")
    assert [caption.split()[0] for _, caption in places["years"]] == ["2009–10", "2012", "2015"]
    assert np.diff([x for x, _ in places["x"]]).min() > 25
    page.locator("#residuals").scroll_into_view_if_needed()
    for k, (x, y) in enumerate(places["x"]):
        page.hover("#residuals", position={"x": x, "y": y})
        assert page.inner_text("#tip").startswith(f"trk{k},")


def test_classes_intervals_and_the_errors_of_the_recoil(visit, tmp_path):
    tracklets = track(tmp_path, [0, 2, 5, 7])
    comet = link_of(
        tracklets, elements=Elements(500.0, 0.999, 80.0, 80.0, 70.0, 0.01), covariance=1e-12 * np.eye(6)
    )
    covariance = np.diag([1e-12] * 6 + [4e-20, 9e-24, 1e-18])
    comet.record["orbit"]["state"] += [2.5e-8, -1.2e-10, 0.0]
    comet.record["orbit"]["state_covariance"] = covariance.tolist()
    vague = link_of(tracklets)
    vague.record.update(id="L000002", classes={**vague.record["classes"], "main_belt": 0.7, "neo": 0.3})
    vague.record["orbit"]["interval95"].update(q_au=[1.1, 2.6], e=[0.05, 0.55])
    page = visit(page_from(tmp_path, comet, vague))
    showing(page, "L000001")
    assert page.locator("tr[data-index] td:nth-child(3)").all_text_contents() == ["other", "main belt?"]
    terms = re.findall(r"A(\d) \(au/day²\)\t(\S+)\t± (\S+)", page.inner_text("#elements"))
    expected = [[1, 2.5e-8, 2e-10], [2, -1.2e-10, 3e-12], [3, 0.0, 1e-9]]
    assert np.array(terms, float) == pytest.approx(np.array(expected), rel=1e-3, abs=0.0)
    press(page, "ArrowDown")
    showing(page, "L000002")
    assert re.findall(r"\w[\w ]+%", page.inner_text("#classes")) == ["main belt 70%", "NEO 30%"]
    assert "q 1.10 to 2.60 au · e 0.05 to 0.55" in page.inner_text("#intervals")
    assert re.search(r"q \(au\).*\t1.10 to 2.60\n", page.inner_text("#elements"))


def test_a_close_rival_is_named(visit, tmp_path):
    rivals = {
        "without": (["trk3"], "this link without trk3"),
        "separate": (["trk2", "trk3"], "trk2, trk3 as another body"),
        "swap": (["trk1", "far1"], "trk1 swapped with a neighbour's far1"),
        "other_link": (["trk0", "far1"], "a competing link of trk0, far1"),
    }
    found = [link_of(track(tmp_path, [0, 2, 5, 7])) for _ in rivals]
    for k, (kind, (names, _)) in enumerate(rivals.items()):
        found[k].record.update(id=kind, rival={"kind": kind, "tracklets": names, "chance": 0.25})
    page = visit(
        page_from(tmp_path, *found, link_of(track(tmp_path, [0, 3, 6], name="     far{:<4}".format)))
    )
    for kind, (names, words) in rivals.items():
        page.click(f"td:text-is('{kind}')")
        showing(page, kind)
        assert f"Close rival (probability 0.25): {words}." in page.inner_text("#remarks")
        disputed = page.locator("#tracklets tr:has(.doubt) td:first-child").all_text_contents()
        assert disputed == [name for name in names if name != "far1"]
    page.click("#remarks button")
    showing(page, "L000001")
    page.select_option("[name=rival]", "yes")
    assert listed(page) == list(rivals)


def test_nothing_is_cut_off_at_1366_pixels(visit, tmp_path):
    tracklets = track(tmp_path, [0, 2, 5, 7000])
    shapes = (Elements(2.2, 0.3, 5.0, 80.0, 70.0, 350.0), Elements(-12345.0, 1.0001, 179.5, 80.0, 70.0, 0.0))
    found = [link_of(tracklets, elements=one, chance=2e-42, rms_arcsec=12.3, nights=805) for one in shapes]
    found[0].record.update(close_rival=True, classes=dict.fromkeys(found[0].record["classes"], 0.125))
    page = visit(page_from(tmp_path, *found * 15))
    page.select_option("[name=class]", "Mars-crosser")
    press(page, "k")
    assert page.evaluate(CUT_OFF) == []
    page.click("#clear-filters")
    for heading in page.locator("#table th").all():
        heading.dispatch_event("click")
        assert page.evaluate(CUT_OFF) == []
    assert page.locator("th[data-field=absolute_magnitude]").count() == 1
