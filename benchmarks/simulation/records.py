"""A simulation's tables, and the files made from them."""

import gzip
from dataclasses import dataclass
from pathlib import Path

import erfa
import numpy as np

TRACKLET = np.dtype(
    [
        ("name", "U7"),
        ("object", "U18"),  # empty for a spurious tracklet, whose range and orbit are NaN
        ("class", "U10"),
        ("station", "U3"),
        ("mjd_utc", "f8"),  # the mean time of the exposures
        ("mjd_tdb", "f8"),
        ("exposures", "i8"),
        ("span_days", "f8"),
        ("has_outlier", "?"),
        ("absolute_magnitude", "f8"),
        ("range_au", "f8"),
        ("epoch_mjd_tdb", "f8"),  # mjd_tdb less the light time: the epoch of the next two
        ("elements", "f8", 6),  # osculating a, e, i, node, perihelion, mean anomaly; au and degrees
        ("state", "f8", 6),  # heliocentric ICRF; au and au/day
        ("clock_error_s", "f8"),  # the times above, which are those reported, less the true ones
    ]
)

OBSERVATION = np.dtype(
    [
        ("tracklet", "i8"),
        ("mjd_utc", "f8"),
        ("mjd_tdb", "f8"),
        ("ra_deg", "f8"),
        ("dec_deg", "f8"),
        ("magnitude", "f8"),  # V
        ("observer_au", "f8", 3),  # heliocentric ICRF
    ]
)

TRUTH_HEADER = "tracklet,object,class,station,mjd_utc\n"
CLOCKS_TRUTH_HEADER = TRUTH_HEADER.replace("\n", ",clock_error_s\n")
_BLANK_LINE = b"              C0000 00 00.00000000 00 00.000+00 00 00.00         00.0 V         \n"


def _put_digits(lines: np.ndarray, columns: list[int], values: np.ndarray) -> None:
    values = values.astype(np.int64)
    for column in reversed(columns):
        values, digit = np.divmod(values, 10)
        lines[:, column] = digit + ord("0")


def _put_text(lines: np.ndarray, start: int, width: int, text: np.ndarray) -> None:
    codes = text.astype(f"U{width}").view(np.uint32).reshape(-1, width)
    lines[:, start : start + width] = np.where(codes, codes, ord(" "))


def _sexagesimal(ticks: np.ndarray, ticks_per_second: int) -> np.ndarray:
    """The number whose decimal digits read as units, minutes, seconds and their fraction."""
    minutes, seconds = np.divmod(ticks, 60 * ticks_per_second)
    return (minutes // 60 * 100 + minutes % 60) * 100 * ticks_per_second + seconds


def put_positions(lines: np.ndarray, ra_deg: np.ndarray, dec_deg: np.ndarray) -> None:
    """Writes the angles into 80-column lines, which are rows of bytes."""
    milliseconds = np.rint(ra_deg * 240_000) % 86_400_000
    _put_digits(lines, [32, 33, 35, 36, 38, 39, 41, 42, 43], _sexagesimal(milliseconds, 1000))
    _put_digits(
        lines, [45, 46, 48, 49, 51, 52, 54, 55], _sexagesimal(np.rint(np.abs(dec_deg) * 360_000), 100)
    )
    lines[:, 44] = np.where(dec_deg < 0, ord("-"), ord("+"))
    lines[:, [34, 37, 47, 50]] = ord(" ")
    lines[:, [40, 53]] = ord(".")


def numbered_names(first: int, count: int, letter: str = "t") -> np.ndarray:
    """t000000, t000001 and so on; the letter advances with each million."""
    numbers = np.arange(first, first + count)
    codes = np.empty((count, 7), np.uint32)
    codes[:, 0] = ord(letter) + numbers // 1_000_000
    _put_digits(codes, [1, 2, 3, 4, 5, 6], numbers)
    return codes.view("U7")[:, 0]


def _write(path: Path | str, content: bytes) -> Path:
    path = Path(path)
    path.write_bytes(gzip.compress(content, 1, mtime=0) if path.suffix == ".gz" else content)
    return path


@dataclass(frozen=True)
class Simulation:
    tracklets: np.ndarray  # TRACKLET
    observations: np.ndarray  # OBSERVATION, tracklet after tracklet; not rounded as the text is

    def select(self, rows: np.ndarray | list[int] | slice) -> "Simulation":
        """These tracklets alone, in their present order."""
        kept = np.zeros(len(self.tracklets), bool)
        kept[rows] = True
        observations = self.observations[kept[self.observations["tracklet"]]]
        observations["tracklet"] = (np.cumsum(kept) - 1)[observations["tracklet"]]
        return Simulation(self.tracklets[kept], observations)

    def lines(self) -> np.ndarray:
        """MPC 80-column records as rows of 81 bytes."""
        seen, owner = self.observations, self.observations["tracklet"]
        lines = np.tile(np.frombuffer(_BLANK_LINE, np.uint8), (len(seen), 1))
        _put_text(lines, 5, 7, self.tracklets["name"][owner])
        _put_text(lines, 77, 3, self.tracklets["station"][owner])
        days, microdays = np.divmod(np.rint(seen["mjd_utc"] * 1e6), 1e6)
        year, month, day, _ = erfa.jd2cal(erfa.DJM0, days)
        _put_digits(lines, [15, 16, 17, 18, 20, 21, 23, 24], (year * 100 + month) * 100 + day)
        _put_digits(lines, [26, 27, 28, 29, 30, 31], microdays)
        put_positions(lines, seen["ra_deg"], seen["dec_deg"])
        _put_digits(lines, [65, 66, 68], np.rint(np.clip(seen["magnitude"], 0, 35) * 10))
        return lines

    def text(self) -> str:
        return self.lines().tobytes().decode()

    def psv(self) -> str:
        """ADES PSV, which unlike 80 columns keeps the angles to a few microarcseconds."""
        seen, tracklets = self.observations, self.tracklets[self.observations["tracklet"]]
        microseconds = np.rint(seen["mjd_utc"] * 1e6).astype(np.int64) * 86_400
        times = np.datetime64("1858-11-17") + microseconds.astype("timedelta64[us]")
        return "# version=2022\ntrkSub|mode|stn|obsTime|ra|dec|astCat|mag|band\n" + "".join(
            f"{t['name']}|CCD|{t['station']}|{time}Z|{o['ra_deg']:.9f}|{o['dec_deg']:.9f}|Gaia2"
            f"|{o['magnitude']:.2f}|V\n"
            for t, time, o in zip(tracklets, times, seen, strict=True)
        )

    def truth_rows(self, clocks: bool = False) -> str:
        rows = self.tracklets[["name", "object", "class", "station", "mjd_utc", "clock_error_s"]].tolist()
        return "".join(
            f"{name},{body},{kind},{station},{mjd:.5f}" + (f",{error_s:.1f}\n" if clocks else "\n")
            for name, body, kind, station, mjd, error_s in rows
        )

    def objects(self) -> dict[str, list[str]]:
        """The names of each object's tracklets."""
        names: dict[str, list[str]] = {}
        for name, body in self.tracklets[["name", "object"]].tolist():
            if body:
                names.setdefault(body, []).append(name)
        return names

    def write(self, path: Path | str) -> Path:
        """80-column text, or ADES if the name ends in .psv; compressed if it ends in .gz."""
        return _write(path, (self.psv() if ".psv" in Path(path).suffixes else self.text()).encode())

    def write_truth(self, path: Path | str) -> Path:
        return _write(path, (TRUTH_HEADER + self.truth_rows()).encode())
