import numpy as np
import pytest

import kilink
from benchmarks.simulation import Noise, simulate_survey
from kilink.linking import links

pytestmark = pytest.mark.filterwarnings("ignore:dropped")


def twins(folder, apart_arcsec, nights=(60570, 60573, 60577, 60583)):
    """Each body has a twin just north of it, whose names start with u."""
    simulation = simulate_survey(
        60, nights=nights, mix={"mba": 1.0}, noise=Noise(0.0), exposures=2, span_days=0.02
    )
    seen, random, text = simulation.observations, np.random.default_rng(0), ""
    places = seen["ra_deg"].copy(), seen["dec_deg"].copy()
    for letter, north_arcsec in (("t", 0.0), ("u", apart_arcsec)):
        errors = random.normal(0.0, 0.1, (2, len(seen)))
        seen["ra_deg"], seen["dec_deg"] = (
            places[0] + errors[0] / 3600,
            places[1] + (errors[1] + north_arcsec) / 3600,
        )
        text += "".join(f"{line[:5]}{letter}{line[6:]}\n" for line in simulation.text().splitlines())
    (folder / "twins.obs").write_text(text)
    return kilink.read(folder / "twins.obs", kilink.ReadOptions(sigma=0.1))[0]


def braided(found):
    return [link for link in found if len({tracklet["name"][0] for tracklet in link["tracklets"]}) > 1]


def test_twins_are_not_braided(tmp_path, monkeypatch):
    found = list(kilink.link(table := twins(tmp_path, 6.0)))
    assert len(found) >= 116 and len(braided(found)) <= 4
    assert all(link["chance"] > 0.001 for link in braided(found))
    monkeypatch.setattr(links, "untangled", lambda run, arcs, gap_days: arcs)
    assert len(braided(kilink.link(table))) >= 10


def test_on_three_nights_either_twin_fits_and_chance_says_so(tmp_path):
    found = list(kilink.link(twins(tmp_path, 3.0, (60570, 60574, 60580))))
    assert len(braided(found)) > 10 and np.mean([link["close_rival"] for link in braided(found)]) > 0.9
    assert sum(link["chance"] for link in found) == pytest.approx(len(braided(found)), rel=0.5)
