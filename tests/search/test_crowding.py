"""Crowds that no real bodies make are left out of a search, and real fields are not."""

import numpy as np
import pytest

import kilink
from kilink.search.crowding import are_crowded
from tests.astrometry.samples import read, record
from tests.cli.invoking import ITF, error_of, run


def field(count, nights, side_deg, rate_deg_day=0.0, corner=(0.0, 0.0)):
    """Tracklets of two exposures, spread evenly over a square and over the nights."""
    rng, lines = np.random.default_rng(0), []
    for k, (ra, dec) in enumerate(corner + rng.uniform(0.0, side_deg, (count, 2))):
        date = str(np.datetime64("2024-09-01") + k % nights).replace("-", " ")
        for days in (0.0, 0.02):
            east, north = rng.normal([ra + rate_deg_day * days, dec], 0.1 / 3600)
            lines.append(
                record(
                    f"     c{k}",
                    f"{date}.{40 + 100 * days:.0f}000",
                    f"{east % 360:012.8f}",
                    f"{north:+012.8f}",
                )
            )
    return lines


@pytest.mark.parametrize(
    ("shape", "least", "most"),
    [
        pytest.param((5000, 5, 0.0, 0.2), 1.0, 1.0, id="copies, on the corner of a cell"),
        pytest.param((5000, 5, 0.1, 0.02), 0.95, 1.0, id="a swarm of defects"),
        pytest.param((2000, 1000, 0.0), 0.99, 1.0, id="one star for years"),
        pytest.param((5000, 5, 1.0), 0.95, 1.0, id="a field of stars"),
        pytest.param((5000, 28, 1.0), 0.6, 1.0, id="fewer stars on more nights"),
        pytest.param((5000, 5, 1.0, 0.2), 0.0, 0.0, id="a deep field of asteroids"),
        pytest.param((5000, 5, 1.0, 0.02), 0.0, 0.0, id="a deep field of distant bodies"),
        pytest.param((800, 10, 1.0), 0.0, 0.0, id="distant bodies at their stationary point"),
        pytest.param((300, 5, 0.0, 0.2), 0.0, 0.0, id="a campaign"),
    ],
)
def test_the_share_left_out(shape, least, most):
    assert least <= are_crowded(read(field(*shape))[0].attributables).mean() <= most


@pytest.mark.parametrize("command", [("batch",), ("batch", "--exhaustive"), ("link",)], ids=" ".join)
def test_a_search_counts_the_crowd_and_finds_the_rest(command, tmp_path):
    (tmp_path / "pile.obs").write_text("\n".join(field(5000, 5, 0.0, corner=(100.0, 60.0))))
    assert "5,000 of 5,000 tracklets, such as c" in error_of(*command, tmp_path / "pile.obs")
    mixed = run(*command, ITF, tmp_path / "pile.obs", "--format", "jsonl")
    assert mixed.stdout == run(*command, ITF, "--format", "jsonl").stdout != ""
    assert "RA 100.000, Dec +60.000" in mixed.stderr and "too vague" not in mixed.stderr


@pytest.mark.parametrize(
    "name", ["ztf-2020-09", "sim-month", "itf-named", "objects/ossos", "objects/des", "objects/neo-histories"]
)
def test_real_fields_are_searched_whole(shared_data, name):
    assert not are_crowded(kilink.read(shared_data / f"{name}.obs.gz")[0].attributables).any()
