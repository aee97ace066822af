"""Tables, quantities and times are taken as the files and numbers that they stand for."""

import io
from datetime import UTC, date, datetime, timedelta, timezone

import numpy as np
import pyarrow as pa
import pytest
from astropy import units as u
from astropy.coordinates import EarthLocation, SkyCoord
from astropy.io import fits
from astropy.table import MaskedColumn, QTable, Table
from astropy.time import Time

import kilink
from kilink.api.times import mjds_of
from tests.cli.invoking import EXAMPLES, ITF, A, B

pd = pytest.importorskip("pandas")
DETECTIONS = EXAMPLES / "detections.csv"


def described(frame, coord=lambda place: place, time=lambda time: time):
    """With headings that tell nothing, so that only the objects can."""
    return QTable(
        {
            "id": frame["id"].to_numpy(),
            "when": time(Time(frame["mjd"].to_numpy(), format="mjd")),
            "where": coord(SkyCoord(frame["ra"].to_numpy(), frame["dec"].to_numpy(), unit="deg")),
            "station": list(frame["station"]),
        }
    )


def with_clutter(frame):
    return frame.assign(
        notes=[{"k": 1}, 3.5] * (len(frame) // 2), phase=1j, nothing=None, empty=[{}] * len(frame)
    )


def dated(frame):
    times = pd.to_datetime(Time(frame["mjd"].to_numpy(), format="mjd").datetime64, utc=True)
    return frame.drop(columns="mjd").assign(time=times.tz_convert(timezone(timedelta(hours=-4))))


FORMS = {
    "pandas": lambda frame: frame,
    "indexed": lambda frame: frame.set_index("id").astype({"station": "category", "mag": "Float64"}),
    "cluttered": with_clutter,
    "zoned": dated,
    "start of exposure": lambda frame: frame.drop(columns="mjd").assign(
        mjd_start=frame["mjd"] - 15 / 86400, exptime=pd.Timedelta(seconds=30)
    ),
    "arrow": pa.Table.from_pandas,
    "batch": pa.RecordBatch.from_pandas,
    "astropy": Table.from_pandas,
    "array": lambda frame: Table.from_pandas(frame).as_array(),
    "fits": lambda frame: fits.table_to_hdu(Table.from_pandas(frame)),
    "halves": lambda frame: [frame[:70], Table.from_pandas(frame[70:])],
    "dict": lambda frame: {
        "station": "X05",
        "id": frame["id"],
        "mjd": frame["mjd"],
        "ra": (frame["ra"].to_numpy() * u.deg).to(u.hourangle),
        "dec": (frame["dec"].to_numpy() * u.deg).to(u.rad),
        "cutout": np.zeros((len(frame), 2, 2)),
    },
    "rows": lambda frame: frame.to_dict("records"),
    "objects": described,
    "galactic and TAI": lambda frame: described(frame, lambda place: place.galactic, lambda time: time.tai),
    "cartesian and ISO": lambda frame: described(
        frame,
        lambda place: SkyCoord(place.cartesian, representation_type="cartesian"),
        lambda time: time.tt.replicate("isot"),
    ),
    "open file": lambda frame: io.StringIO(frame.to_csv(index=False)),
}


@pytest.fixture(scope="module")
def from_file():
    return kilink.to_table(kilink.read(DETECTIONS))


@pytest.mark.parametrize("form", FORMS)
def test_a_table_gives_the_tracklets_of_its_file(frame, from_file, form):
    tracklets = kilink.to_table(kilink.read(FORMS[form](frame)))
    assert list(tracklets["detections"]) == list(from_file["detections"])
    assert abs(tracklets["mjd_utc"] - from_file["mjd_utc"]).max() < 1 * u.ms
    assert all(abs(tracklets[key] - from_file[key]).max() < 1 * u.mas for key in ("ra_deg", "dec_deg"))


def test_a_frame_gives_the_links_of_its_file(frame):
    assert list(kilink.link(frame, jobs=1)) == list(kilink.link(DETECTIONS, jobs=1)) != []


def test_the_callers_table_is_left_alone(frame):
    table = described(frame, lambda place: SkyCoord(place.cartesian, representation_type="cartesian"))
    table.meta["handle"], table["id"].meta["note"], table["id"].format = object(), "kept", lambda _: "?"
    kilink.read(table)
    assert table["where"].representation_type.name == "cartesian" and "handle" in table.meta
    assert table["id"].meta == {"note": "kept"} and table["id"].format


def test_masked_rows_are_counted_at_the_callers_line(frame):
    table = Table.from_pandas(frame)
    table["ra"] = MaskedColumn(table["ra"], mask=np.arange(len(table)) == 4)
    with pytest.warns(kilink.KilinkWarning, match=r"(?s)skipped 1 line.*<table>:5") as caught:
        kilink.batch(table)
    assert caught[0].filename == __file__


def test_a_column_that_is_not_used_is_told(frame):
    with pytest.warns(kilink.KilinkWarning, match="raErr has no unit"):
        kilink.select(frame.assign(raErr=0.1))


def test_stations_may_be_numbers_and_text(frame):
    tracklets, _ = kilink.read(frame.assign(station=[33, "X05"] * (len(frame) // 2)))
    assert set(tracklets.stations) == {b"033", b"X05"}


def test_an_error_says_how_to_give_its_option(frame):
    with pytest.raises(
        kilink.KilinkError, match=r"--default-station is reading=ReadOptions\(default_station"
    ):
        kilink.link(frame.drop(columns="station"))
    reading = kilink.ReadOptions(default_station="X05", columns={"time": "t0"})
    assert len(kilink.select(frame.drop(columns="station").rename(columns={"mjd": "t0"}), reading=reading))


def test_options_take_quantities(itf):
    reading = kilink.ReadOptions(
        sigma=250 * u.mas, station_sigmas={703: 1 * u.arcmin}, max_rate_deg_day=1 * u.deg / u.h
    )
    assert (reading.sigma, reading.station_sigmas, reading.max_rate_deg_day) == (0.25, {"703": 60.0}, 24.0)
    found = [
        list(kilink.batch(itf[:60], kilink.Settings(max_gap_days=gap), jobs=1))
        for gap in (
            30,
            5,
            120 * u.h,
            timedelta(5),
            np.timedelta64(120, "h"),
            Time(5, format="mjd", scale="tt") - Time(0, format="mjd", scale="tt"),
        )
    ]
    assert len(found[0]) > len(found[1]) > 0 and all(own == found[1] for own in found[2:])


@pytest.mark.parametrize(
    "time",
    [
        60600.5,
        np.float32(60600.5),
        "2024-10-17T12:00",
        "60600.5",
        60600.5 * u.day,
        Time("2024-10-17 12:00:37", scale="tai"),
        [Time("2024-10-17 12:00")],
        np.datetime64("2024-10-17T12"),
        np.array(["2024-10-17T12"], "M8[ns]"),
        np.array(["2024-10-17 12:00"]),
        datetime(2024, 10, 17, 12),
        pd.Timestamp("2024-10-17 14:00+02:00"),
        pd.Series(pd.date_range("2024-10-17 12:00", periods=1)),
        pa.array([datetime(2024, 10, 17, 12, tzinfo=UTC)]),
        iter([60600.5]),
    ],
)
def test_every_form_of_a_time(time):
    assert mjds_of(time, "time") == pytest.approx([60600.5], abs=1e-9)


def test_a_date_is_its_start_and_an_epoch_is_in_tdb():
    assert mjds_of(date(2024, 10, 17), "time") == [60600.0]
    assert mjds_of(Time("2024-10-17"), "epoch", "tdb") == pytest.approx([60600 + 69.18 / 86400], abs=1e-7)


def test_times_keep_their_order(links):
    times = [60602.0, 60600.0, 60602.0, 60601.0]
    rising = {
        (own["name"], own["mjd_utc"]): own for own in kilink.ephem(links[:2], "G96", sorted(set(times)))
    }
    assert list(kilink.ephem(links[:2], "g96", times)) == [
        rising[link["id"], t] for link in links[:2] for t in times
    ]


def test_a_place_on_the_earth_is_a_station(links):
    x, z = 0.845107 * 6378.137, 0.533611 * 6378.137  # G96
    place = EarthLocation(x * np.cos(np.radians(249.21128)), x * np.sin(np.radians(249.21128)), z, unit="km")
    own, listed, centre = (next(kilink.ephem(links[0], station, 60600.2)) for station in (place, "G96", 500))
    assert abs(own["ra_deg"] - listed["ra_deg"]) < 1e-7 < 1e-5 < abs(own["ra_deg"] - centre["ra_deg"])
    assert own["altitude_deg"] == pytest.approx(listed["altitude_deg"], abs=1e-3)


def test_tables_of_orbits_with_units_and_one_name():
    elements = {"a": 1.458, "e": 0.223, "inc": 10.8, "node": 304.3, "argPeri": 178.9, "ma": 310.6}
    frame = pd.DataFrame({"ObjID": ["3", "4", "433"], "epochMJD_TDB": 60600.0, **elements})
    table = QTable.from_pandas(frame)
    table["a"], table["inc"] = (table["a"] * u.au).to(u.km), (table["inc"] * u.deg).to(u.rad)
    table["epochMJD_TDB"] = Time(table["epochMJD_TDB"], format="mjd", scale="tdb").utc
    (expected,) = kilink.ephem(io.StringIO(frame.to_csv(index=False)), "500", 60610, names=["433"])
    for orbits, name in ((frame, "433"), (table, 433), (kilink.read_orbits(pa.table(frame)), "00433")):
        (place,) = kilink.ephem(orbits, "500", 60610, names=name)
        assert place["name"] == expected["name"] and place["ra_deg"] == pytest.approx(
            expected["ra_deg"], abs=1e-8
        )


def test_tracklets_can_be_sliced(itf):
    names = [name.decode() for name in itf.names]
    assert len(repr(itf)) < 120 and "104 tracklets" in repr(itf) and len(list(itf)) == len(itf)
    for key, rows in (
        (3, [3]),
        (-1, [103]),
        (slice(5, 1, -2), [3, 5]),
        (names[7], [7]),
        ([9, 2], [2, 9]),
        ([], []),
    ):
        assert itf[key].records_of(np.arange(len(rows))) == itf.records_of(np.array(rows, int))
    assert set(itf[itf.stations == b"G96"].stations) == {b"G96"}


def test_select_is_the_command(itf):
    table = kilink.to_table(itf)
    places = SkyCoord(table["ra_deg"], table["dec_deg"])
    chosen = kilink.select(
        ITF, near=places[0].galactic, radius=120 * u.arcmin, since=table["mjd_utc"][40] - 1 * u.s
    )
    expected = itf[40:][places[40:].separation(places[0]) < 2 * u.deg]
    assert 0 < len(chosen) < 64 and list(chosen.names) == list(expected.names)
    assert len(kilink.select(itf, names="t00000*")) == 10 and not kilink.select(itf, names=[])


def test_pair_takes_tracklets(frame):
    assert kilink.pair(kilink.read(B), A) == kilink.pair(A, B)
    tracklets, _ = kilink.read(frame)
    found = next(kilink.batch(tracklets, jobs=1))
    (judged,) = kilink.pair(tracklets[found["b"]["name"]], tracklets[found["a"]["name"]])
    assert (judged["a"], judged["b"], judged["verdict"]) == (found["a"], found["b"], "accept")


def test_no_tracklets_give_no_results(itf, links):
    none = itf[:0]
    results = [kilink.link(none), kilink.batch(none), kilink.fit(none), kilink.identify(none, orbits=links)]
    results += [kilink.pair(none, itf[0])]
    assert not any(map(list, results)) and len(kilink.to_table(none)) == 0


MISTAKES = [
    (lambda: kilink.link(None), "source must be a path"),
    (lambda: kilink.link(3), "source must be a path"),
    (lambda: kilink.link([A, 3]), r"source\[1\] must be"),
    (lambda: kilink.link(A, B), "several files as one list"),
    (lambda: kilink.link(A, {"max_chance": 0.1}), "must be a kilink.Settings"),
    (lambda: kilink.link(A.read_text()), "io.StringIO"),
    (lambda: kilink.link(SkyCoord([1, 2], [3, 4], unit="deg")), "by their headings"),
    (lambda: kilink.link(pd.DataFrame()), "no rows"),
    (lambda: kilink.link(pd.DataFrame([[1, 2]], columns=["ra", "ra"])), "ra appears twice"),
    (lambda: kilink.link(pd.DataFrame([[1, 2]])), "no column for time"),
    (lambda: kilink.link({"ra": [1, 2], "dec": [1]}), "dec has 1 rows"),
    (lambda: kilink.link(kilink.pair(A, B)), "hold no observations"),
    (
        lambda: kilink.link(pd.DataFrame({"mjd": list(Time([6e4], format="mjd", scale="tai"))})),
        "hold Time objects",
    ),
    (lambda: kilink.link(kilink.to_table(kilink.read(A))), "lists tracklets"),
    (lambda: kilink.to_table(ITF), r"itf.txt:1: not a result"),
    (lambda: kilink.link(A, jobs="2"), "jobs must be a whole number"),
    (lambda: kilink.link(A, progress=print), "must be a kilink.Progress"),
    (lambda: kilink.link(A, kilink.Settings(max_gap_days=3 * u.m)), "max_gap_days must be a number in d"),
    (lambda: kilink.ReadOptions(sigma="0.1"), "sigma must be a number in arcsec"),
    (lambda: kilink.ReadOptions(columns=["ra"]), "columns must be a dict"),
    (lambda: kilink.batch(A, pairs=("simA", "simB")), "must be two names"),
    (lambda: kilink.fit(A, epoch_mjd_tdb=[60000, 60001]), "must be one time"),
    (lambda: kilink.ephem(A, "500", 2460600.5), "the JD less"),
    (lambda: kilink.ephem(A, "500", "tomorrow"), "must be a Time"),
    (lambda: kilink.ephem(A, "500", np.array(["2024", "NaT"], "M8[D]")), "position 1 is missing"),
    (
        lambda: kilink.ephem(A, "500", Time(np.ma.array([6e4, 6e4], mask=[1, 0]), format="mjd")),
        "0 is missing",
    ),
    (lambda: kilink.ephem(A, None, 60600), "not a station code"),
    (lambda: kilink.ephem([], "500", 60600), "holds no orbit"),
    (lambda: kilink.ephem(kilink.read(A), "500", 60600), "not observations"),
    (lambda: kilink.ephem(kilink.pair(A, B), "500", 60600), "together=pairs"),
    (lambda: kilink.ephem(pd.DataFrame({"a_au": [1.0]}), "500", 60600), "a table of orbits needs"),
    (lambda: kilink.read(A)[0]["mjd_utc"], "to_table"),
    (lambda: kilink.read(A)[0][1], "has 1 rows"),
    (lambda: kilink.read(A)[0][0.5], "by position"),
    (lambda: kilink.to_table([1]), "one of them is 1"),
    (lambda: kilink.to_table(kilink.pair(A, B), "residuals"), "have no residuals"),
]


@pytest.mark.parametrize(("mistake", "cause"), MISTAKES, ids=[cause for _, cause in MISTAKES])
def test_a_mistake_is_told_with_its_cause(mistake, cause):
    with pytest.raises(kilink.KilinkError, match=cause):
        mistake()
