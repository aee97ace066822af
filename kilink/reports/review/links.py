"""The review page of links."""

from collections.abc import Mapping
from typing import Any

from kilink.reports.layout import Layout
from kilink.reports.link_records import FoundLink
from kilink.reports.review.entries import add_residuals, brief, entry_of
from kilink.reports.review.page import BLANK_SUBMITTER, Entry, form_from, review_page
from kilink.reports.submission import identifications, renamed_records
from kilink.text import printable

RULES_IN_WORDS = {
    "under_3_nights": "It has fewer than 3 nights.",
    "under_3_days": "Its arc is under 3 days.",
    "3_nights_over_15_days": "It has only 3 nights, spread over more than 15 days.",
    "lone_second_apparition": "Its second and last apparition has only one tracklet.",
    "single_detection_ends": "Both ends of its arc are single detections.",
    "poor_short_arc": "Its arc is short, its rms is over 0.25″, and its orbit is eccentric or poorly known.",
    "thin_apparitions": "It has too few nights for its number of apparitions.",
    "near_duplicates": "One of its observations is within 2 s and 2″ of another in the input.",
    "split_tracklet": "A tracklet was split from another of its name, and the MPC would fit both as one.",
}


def link_page(choices: Mapping[str, Any]) -> Layout[FoundLink]:
    """`choices` are the command's options."""
    records = renamed_records()

    def entry(found: FoundLink) -> Entry:
        record = found.record
        made = entry_of(found.tracklets, found.link.tracklets, record["orbit"])
        add_residuals(made, found.link.residuals)
        made.row.update(
            id=record["id"],
            nights=record["nights"],
            arc_days=brief(record["arc_days"]),
            rms_arcsec=brief(record["rms_arcsec"]),
            absolute_magnitude=brief(record["absolute_magnitude"]),
            chance=record["chance"],
            rival=record["close_rival"],
            missed=record["mpc_rules"]["missed"],
        )
        made.detail.update(
            name=printable(record.get("name", "")),
            chi2=record["chi2"],
            dof=record["dof"],
            same_object_as=record["same_object_as"],
            records=records.body(found).decode(),
        )
        return made

    settings = {"noun": "link", "form": form_from(choices), "rules": RULES_IN_WORDS}
    return review_page(entry, identifications(BLANK_SUBMITTER, only_acceptable=False), settings)
