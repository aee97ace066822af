import json
from dataclasses import replace

import numpy as np
import pytest

from kilink.determination.results import LinkBlock
from kilink.orbits.elements import Elements
from kilink.orbits.forces import RecoilLaw
from kilink.orbits.table import Orbits
from kilink.reports.layout import Screen
from kilink.reports.link_ids import link_id
from kilink.reports.link_plot import link_figure
from kilink.reports.link_records import FoundBlock
from kilink.reports.link_rows import link_csv, link_jsonl, link_table
from kilink.reports.mpcorb import mpcorb_lines
from kilink.reports.submission import Submitter, identifications
from tests.reports.made_up import EPOCH, ORDINARY, SHARP, block_of, found_of, link_of, orbit_of, track

HYPERBOLA = Elements(-1.3, 1.2, 122.0, 24.0, 241.0, 51.0)


def submitted(tracklets, only_acceptable=True):
    layout = identifications(Submitter("A", "a@example.org"), only_acceptable)
    return json.loads(layout.head + layout.body(link_of(tracklets)) + layout.tail)["links"]


def test_designations_are_submitted_packed_and_backslashes_survive(tmp_path):
    names = ["     K10A01B", "     \\ab12  ", "     K10A01B", "00433       "]
    link = submitted(track(tmp_path, [0, 2, 4, 6], name=names.__getitem__))["link_1"]
    assert link["designations"] == ["00433", "K10A01B"]
    assert link["trksubs"] == [["\\ab12", "20100103", "F51"]]


def test_links_with_nothing_to_submit_are_left_out(tmp_path):
    assert submitted(track(tmp_path, [0, 2, 4], name=lambda _: "     K10A01B")) == {}
    too_short = track(tmp_path, [0, 1, 2])
    assert submitted(too_short) == {} and len(submitted(too_short, only_acceptable=False)) == 1


def test_mpcorb_keeps_its_columns_at_the_extremes(tmp_path):
    tracklets = track(tmp_path, [0, 2, 4, 400, 402])
    layout = mpcorb_lines()
    far = Elements(998.765, 0.99999999, 179.999999, 359.999999, 0.0, 0.0)
    line = layout.body(link_of(tracklets, elements=far, rms_arcsec=12.3)).decode()
    assert len(line) == 203 and line[8:19].isspace()
    assert (line[20:25], line[70:79], line[92:103]) == ("K1014", "0.9999999", "998.7650000")
    assert line[123:141] == "  2 2010-2011 12.3"
    for comet in (HYPERBOLA, far._replace(a_au=12345.678, e=0.9999)):
        assert layout.body(link_of(tracklets, elements=comet)).startswith(b"    AL000001  20")


def test_unknown_numbers_are_never_nan(tmp_path):
    found = link_of(track(tmp_path, [0, 2, 4]), covariance=np.full((6, 6), np.nan))
    assert found.record["orbit"]["sigma"]["e"] is found.record["absolute_magnitude"] is None
    for layout in (link_jsonl(), link_csv(residuals=False), link_table(Screen())):
        assert b"nan" not in layout.body(found).lower()


def test_table_wraps_on_a_terminal_and_not_in_a_pipe(tmp_path):
    found = link_of(track(tmp_path, range(40)))
    assert link_table(Screen()).body(found).count(b"\n") == 1
    lines = link_table(Screen(columns=80)).body(found).decode().splitlines()
    assert max(map(len, lines)) <= 80
    assert " ".join(lines[1:]).replace(",", "").split() == [f"trk{k}" for k in range(40)]


def test_ids_keep_seven_characters():
    assert [link_id(number) for number in (1, 999_999, 1_000_000)] == ["L000001", "L999999", "M000000"]


@pytest.mark.parametrize("elements", [Elements(2.5, 0.6, 150.0, 80.0, 70.0, 350.0), HYPERBOLA])
def test_plotted_positions_lie_on_the_plotted_orbit(elements, tmp_path):
    tracklets = track(tmp_path, [0, 2, 40, 400])
    above = link_figure(link_of(tracklets, elements=elements)).axes[2]
    curve, positions = (line.get_xydata() for line in above.lines[-4:-2])
    assert len(positions) == 4
    assert all(
        np.linalg.norm(curve - point, axis=1).min() < 0.03 * np.linalg.norm(point) for point in positions
    )


def test_a_block_gives_each_link_the_record_that_it_has_alone(tmp_path):
    names = np.array([b'a",', b'","', b"x,\n  y", "é\\".encode(), b"],[", b"\xff"])
    tracklets = replace(track(tmp_path, [0, 2, 5, 7, 9, 11]), names=names)
    state = np.append(orbit_of(ORDINARY, SHARP).entries["state"][0, :6], [1e-8, 2e-9, 3e-9])
    comet = Orbits.of(EPOCH, state[None], 1e-12 * np.eye(9)[None], law=RecoilLaw.COMET, last_mjd=EPOCH)
    links = [
        block_of(tracklets),
        block_of(tracklets, orbit=comet, same_object_as=(7,)),
        block_of(tracklets, nights=2, chance=np.nan),
    ]
    block = LinkBlock.joined(links).select(np.array([2, 1, 0]))
    found = list(FoundBlock(tracklets, np.ones(3, int), block))
    assert [own.record for own in found] == [found_of(tracklets, link).record for link in links[::-1]]
    short, active, _ = (own.record for own in found)
    assert [member["name"] for member in short["tracklets"]] == [n.decode(errors="replace") for n in names]
    assert (short["chance"], short["mpc_rules"]["missed"]) == (None, ["under_3_nights"])
    assert (active["orbit"]["state"], active["same_object_as"]) == (state.tolist(), ["L000007"])
    assert np.shape(short["orbit"]["state_covariance"]) == (6, 6)
    assert np.shape(active["orbit"]["state_covariance"]) == (9, 9)
