"""Tracklets from detections with no names, against straight tracks that the test lays down."""

import numpy as np
import pytest

from kilink.astrometry import causes
from kilink.compiling.kernels import no_small_jobs
from kilink.errors import KilinkError
from kilink.reports.columns import detection_ids
from tests.astrometry.samples import TRACKLET, read

MINUTE = 1 / 1440


def field(times, rates_deg_day, false=0, stars=0, width_deg=1.0, detected=1.0, centre=(0.0, 10.0)):
    """CSV. Body k has the ids k.0, k.1 and so on; other ids start with a letter."""
    rng, lines = np.random.default_rng(1), ["id,mjd,ra,dec,station"]
    rates = np.append(rates_deg_day, np.zeros(stars))
    starts, angles = rng.uniform(-0.5, 0.5, (len(rates), 2)) * width_deg, rng.uniform(0, 7, len(rates))
    names = [
        *map(str, range(len(rates_deg_day))),
        *(f"s{k}" for k in range(stars)),
        *(f"f{k}" for k in range(false)),
    ]
    ra, dec = np.radians(centre)
    axes = np.array(
        [[np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)], [-np.sin(ra), np.cos(ra), 0]]
    )
    for number, time in enumerate(times):
        places = starts + time * rates[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
        places = np.vstack(
            [
                places + rng.normal(0, 0.12 / 3600, places.shape),
                rng.uniform(-0.5, 0.5, (false, 2)) * width_deg,
            ]
        )
        x, y, z = (axes[0] + np.radians(places) @ [axes[1], np.cross(*axes)]).T
        sky = zip(
            names, np.degrees(np.arctan2(y, x)) % 360, np.degrees(np.arctan2(z, np.hypot(x, y))), strict=True
        )
        lines += [
            f"{name}.{number},{60570.3 + time:.7f},{a:.7f},{d:.7f},F51"
            for name, a, d in sky
            if rng.random() < detected
        ]
    return lines


def tracks(tracklets):
    return {
        frozenset(ids) for ids in detection_ids(tracklets, np.flatnonzero(np.diff(tracklets.offsets) > 1))
    }


def bodies(lines):
    found = {}
    for own in (line.partition(",")[0] for line in lines[1:] if line[0].isdigit()):
        found.setdefault(own.partition(".")[0], set()).add(own)
    return set(map(frozenset, found.values()))


@pytest.fixture(autouse=True)
def _compiled():
    with no_small_jobs():
        yield


@pytest.mark.parametrize(
    "minutes", [(0, 30), (0, 0.6, 35, 35.6), (0, 15, 30, 45), (0, 20, 240), range(0, 360, 30)]
)
@pytest.mark.parametrize("centre", [(0.0, 10.0), (40.0, 89.9)])
def test_any_cadence_anywhere(minutes, centre):
    lines = field(MINUTE * np.array(minutes), np.linspace(0.01, 0.9, 20), false=20, centre=centre)
    assert bodies(lines) <= tracks(read(lines)[0])


@pytest.mark.parametrize(("seconds", "count"), [(1.0, 40), (1.9, 12), (0.2, 60), (1.0, 4)])
def test_exposures_in_quick_succession_lose_nothing(seconds, count):
    burst = np.arange(count) * seconds * MINUTE / 60
    lines = field(np.append(burst, 10 * MINUTE + burst), [0.05, 0.3, 0.9, 5.0], false=5, width_deg=0.5)
    tracklets, report = read(lines)
    assert bodies(lines) <= tracks(tracklets) and not report.skipped


def test_a_shutters_travel_does_not_divide_an_exposure():
    header, *rows = field(np.arange(4) * 15 * MINUTE, np.linspace(0.01, 0.9, 20), false=50)
    cells = [row.split(",") for row in rows]
    moved = [
        f"{own},{float(mjd) + (float(dec) - 10) / 86_400:.8f},{ra},{dec},F51"
        for own, mjd, ra, dec, _ in cells
    ]
    tracklets, _ = read([header, *moved])
    assert (
        bodies([header, *rows]) <= tracks(tracklets) and tracklets.origins.formed["stop_exposure"].max() == 4
    )


def test_a_deep_stack_gives_each_body_once_and_little_else():
    lines = field(
        np.arange(200) * 1.5 * MINUTE, np.linspace(0.02, 0.4, 15), false=30, width_deg=0.5, detected=0.8
    )
    formed = tracks(read(lines)[0])
    assert bodies(lines) <= formed and len(formed) <= 17


def test_fast_movers_need_a_third_detection_or_an_empty_field_or_the_option():
    def finds(times, false, **options):
        lines = field(times, [4.0], false=false, width_deg=2.0)
        return bodies(lines) <= tracks(read(lines, **options)[0])

    assert finds([0, 0.01, 0.02], 300) and finds([0, 0.01], 3) and finds([0, 0.01], 300, max_rate_deg_day=5.0)
    assert not finds([0, 0.01], 300) and not finds([0, 0.01, 0.02], 3, max_rate_deg_day=3.0)


def test_stars_are_set_aside_and_distant_bodies_are_not():
    tracklets, report = read(field([0, 0.01, 1, 1.01, 3, 3.01], [0.005] * 5, stars=300, width_deg=0.2))
    assert report.skipped[causes.STATIONARY.text].count == 1800 and report.observations == 30
    assert len(tracks(tracklets)) == 15


def test_doubtful_pairs_share_detections_which_stand_alone_too():
    lines = [
        "id,mjd,ra,dec,station",
        "a,60570.30,10,10,F51",
        "b,60570.32,10.004,10,F51",
        "c,60570.32,10,10.005,F51",
    ]
    tracklets, report = read([*lines, lines[1].replace("a", "copy")])
    assert tracks(tracklets) == {frozenset("ab"), frozenset("ac")}
    assert sorted(detection_ids(tracklets, np.flatnonzero(tracklets.spare))) == [["a"], ["b"], ["c"]]
    assert (report.observations, report.tracklets, report.skipped[causes.DUPLICATE.text].count) == (3, 2, 1)
    assert not tracklets.near_duplicated.any()


def test_the_order_of_the_rows_does_not_matter():
    header, *rows = field([0, 0.02, 0.04], [0.2] * 10, false=100, detected=0.8)
    a, b = read([header, *rows])[0], read([header, *rows[::-1]])[0]
    assert detection_ids(a, np.arange(len(a))) == detection_ids(b, np.arange(len(b)))


def test_names_are_kept_beside_formed_tracklets_unless_ignored():
    lines = field([0, 0.01, 0.02], [0.2])
    assert read(lines, TRACKLET)[0].names.tolist() == [b"d000001", b"abc1234"]
    tracklets, _ = read(lines, TRACKLET, ignore_names=True)
    assert [line[:12] for line in tracklets.records_of(1)] == ["     d000002"] * 3
    assert not tracklets.submitted_names.astype(bool).any()


def test_a_field_too_dense_is_refused_with_a_rate_that_serves():
    lines = field([0, 0.04], [], false=3000, width_deg=0.3)
    with pytest.raises(KilinkError, match=r"input0:\d+: the field is too dense .* --max-rate") as refusal:
        read(lines)
    rate = float(str(refusal.value).split("--max-rate ")[1].split()[0])
    assert read(lines, max_rate_deg_day=rate)[1].observations > 5990
