"""The review page of links."""

from collections.abc import Iterator, Mapping
from typing import Any

from kilink.reports.layout import Layout
from kilink.reports.link_records import FoundLink
from kilink.reports.remarks import is_poorly_known, orbit_remarks
from kilink.reports.review.entries import add_residuals, brief, entry_of
from kilink.reports.review.page import BLANK_SUBMITTER, Entry, form_from, review_page
from kilink.reports.review.rules import in_words
from kilink.reports.schema import LinkRecord
from kilink.reports.submission import identifications, renamed_records
from kilink.text import printable


def _remarks(record: LinkRecord) -> Iterator[str]:
    yield from (f"The MPC would refuse it. {in_words(code)}" for code in record["mpc_rules"]["missed"])
    yield from (f"{remark[0].upper()}{remark[1:]}." for remark in orbit_remarks(record))
    if record["close_rival"]:
        yield "Close rival: another grouping of some of these tracklets was nearly as likely."
    if record["same_object_as"]:
        yield f"Probably the same object as {', '.join(record['same_object_as'])}."


def link_page(choices: Mapping[str, Any]) -> Layout[FoundLink]:
    """`choices` are the command's options."""
    records, submission = renamed_records(), identifications(BLANK_SUBMITTER, only_acceptable=False)

    def entry(found: FoundLink) -> Entry:
        record = found.record
        # The remarks give its intervals, and a σ of a would mean nothing.
        orbit = {**record["orbit"], "sigma": None} if is_poorly_known(record["orbit"]) else record["orbit"]
        made = entry_of(found.tracklets, found.link.tracklets, orbit)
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
            remarks=list(_remarks(record)),
            identification=submission.body(found).decode(),
            records=records.body(found).decode(),
        )
        return made

    form = form_from(choices, choices.get("all_links", False))
    return review_page(entry, submission, {"noun": "link", "form": form})
