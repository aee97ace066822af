"""The review page of identifications. Like a submission, it has one entry for each known object."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from kilink.determination.prediction import residuals_from
from kilink.fitting.arcs import nights_among
from kilink.identifying.results import Identified
from kilink.orbits.ephemeris import Forces
from kilink.orbits.table import Orbits
from kilink.reports.columns import listed, observations_of
from kilink.reports.identification_rows import identification_records
from kilink.reports.layout import Layout, lines_of
from kilink.reports.review.entries import ELEMENT_KEYS, add_residuals, brief, entry_of
from kilink.reports.review.page import BLANK_SUBMITTER, Entry, form_from, review_page, submitted
from kilink.reports.review.rules import in_words
from kilink.reports.schema import IdentificationRecord
from kilink.reports.submission import extended_objects, extensions
from kilink.text import printable

_SUBMISSION = extensions(BLANK_SUBMITTER, only_acceptable=False)


def object_page(choices: Mapping[str, Any]) -> Layout[Entry]:
    """For `object_entries`. `choices` are the command's options."""
    settings = {"noun": "object", "form": form_from(choices, choices["all_matches"])}
    return review_page(lambda entry: entry, _SUBMISSION, settings)


def object_entries(found: Identified, ephemeris: str | None) -> Iterator[Entry]:
    if not len(found.matches):
        return
    records: dict[int, list[IdentificationRecord]] = defaultdict(list)
    for number, record in zip(found.matches["entry"].tolist(), identification_records(found), strict=True):
        records[number].append(record)
    epochs = found.catalogue.entries["epoch_mjd_tdb"][list(records)]
    forces = Forces(np.append(found.tracklets.observations["mjd_tdb"], epochs), ephemeris)
    for number, whole, acceptable in zip(
        sorted(records), extended_objects(found, False), extended_objects(found, True), strict=True
    ):
        entry = _entry(found, whole.rows, found.catalogue.select([number]), records[number], forces)
        entry.detail["identification"], entry.row["barred"] = submitted(_SUBMISSION, whole)
        if entry.row["missed"]:
            entry.detail["acceptable_part"] = _SUBMISSION.body(acceptable).decode()
        yield entry


def _elements(orbit: Orbits) -> dict[str, Any]:
    (entry,), ((values,), (covariance,)) = orbit.entries, orbit.elements()
    sigma = dict(zip(ELEMENT_KEYS, listed(np.sqrt(np.abs(covariance.diagonal()))), strict=True))
    return {
        "epoch_mjd_tdb": float(entry["epoch_mjd_tdb"]),
        **dict(zip(ELEMENT_KEYS, values.tolist(), strict=True)),
        "sigma": sigma if entry["fit"] >= 0 and not entry["components"] else None,
        "state": entry["state"][: 9 if entry["law"] else 6].tolist(),
        "state_covariance": listed(orbit.state_covariances[0]) if entry["fit"] >= 0 else None,
    }


def _remarks(record: IdentificationRecord) -> Iterator[str]:
    name, second = printable(record["tracklet"]["name"]), record["second"]
    for code in record["mpc_rules"]["missed"]:
        other = f" That is {printable(second['designation'])}." if second and code == "close_second" else ""
        yield f"{name} should not be submitted. {in_words(code)}{other}"


def _entry(
    found: Identified, rows: np.ndarray, orbit: Orbits, records: list[IdentificationRecord], forces: Forces
) -> Entry:
    tracklets, (observations, _) = found.tracklets, observations_of(found.tracklets, rows)
    # The curves are two-body, so they need an epoch among the tracklets, and not the catalogue's.
    epoch = math.floor(tracklets.mjd_utc[rows[len(rows) // 2]])
    perturbers = forces.reaching(epoch, precise=True)
    orbit, name, own = orbit.at_epoch(float(epoch), perturbers), orbit.names[0].decode(), orbit.entries[0]
    entry = entry_of(tracklets, rows, _elements(orbit), owner=name)
    add_residuals(entry, residuals_from(orbit, observations, perturbers))
    entry.row.update(
        id=printable(name),
        nights=nights_among(tracklets.mjd_utc[rows]),
        arc_days=brief(np.ptp(observations["mjd_utc"])),
        separation_arcsec=max(record["separation_arcsec"] for record in records),
        absolute_magnitude=None if own["comet"] else brief(own["absolute_magnitude"]),
        chance=max(record["chance"] for record in records),
        rival=any(record["second"] for record in records),
        missed=sorted({code for record in records for code in record["mpc_rules"]["missed"]}),
    )
    fits_columns = np.strings.str_len(tracklets.stations[rows]).max() <= 3
    entry.detail.update(
        matches=[(record["separation_arcsec"], record["chi2"], record["chance"]) for record in records],
        remarks=[("", remark) for record in records for remark in _remarks(record)],
        records=lines_of(tracklets.records_of(rows)).decode() if fits_columns else "",
    )
    return entry
