"""The review page of links."""

from collections.abc import Iterator, Mapping
from typing import Any

from kilink.orbits.classes import CLASSES
from kilink.reports.layout import Layout
from kilink.reports.link_records import FoundLink
from kilink.reports.remarks import change_remark, is_poorly_known, orbit_remarks, rival_remark
from kilink.reports.review.entries import add_residuals, brief, entry_of
from kilink.reports.review.page import BLANK_SUBMITTER, Entry, form_from, review_page, submitted
from kilink.reports.schema import LinkRecord, RivalRecord
from kilink.reports.submission import identifications, renamed_records
from kilink.reports.terminal import CLASS_NAMES, SURE_CLASS
from kilink.text import printable


def _remarks(record: LinkRecord, rival: RivalRecord | None) -> Iterator[tuple[str, str]]:
    """Each has a kind, by which the page adds the links that it bears on."""
    yield from (("", f"{remark[0].upper()}{remark[1:]}.") for remark in orbit_remarks(record))
    if record.get("change", "new") != "new":
        yield "", f"Its latest change: {change_remark(record)}."
    if remark := rival_remark(record):
        yield "rival" if rival else "", f"{remark[0].upper()}{remark[1:]}."
    if record["same_object_as"]:
        yield "twins", f"Probably the same object as {', '.join(record['same_object_as'])}."


def _spread(record: LinkRecord) -> dict[str, Any]:
    shares: Mapping[str, Any] = record["classes"]
    intervals: Mapping[str, Any] = record["orbit"]["interval95"]
    named = [
        (name, brief(shares[key])) for key, name in zip(CLASSES, CLASS_NAMES, strict=True) if shares[key]
    ]
    return {
        "classes": sorted(named, key=lambda pair: -(pair[1] or 0.0)),
        "interval95": {key: [brief(end, 10) for end in ends] for key, ends in intervals.items()},
        "moid_au": brief(record["orbit"]["moid_au"], 3),
    }


def link_page(choices: Mapping[str, Any]) -> Layout[FoundLink]:
    """`choices` are the command's options."""
    records, submission = renamed_records(), identifications(BLANK_SUBMITTER, only_acceptable=False)

    def entry(found: FoundLink) -> Entry:
        record = found.record
        rival = record.get("rival")
        # The remarks give its intervals, and a σ of a would mean nothing.
        orbit = {**record["orbit"], "sigma": None} if is_poorly_known(record["orbit"]) else record["orbit"]
        made = entry_of(found.tracklets, found.link.tracklets, orbit)
        add_residuals(made, found.link.residuals)
        (identification, barred), spread = submitted(submission, found), _spread(record)
        made.row.update(
            id=record["id"],
            nights=record["nights"],
            arc_days=brief(record["arc_days"]),
            rms_arcsec=brief(record["rms_arcsec"]),
            absolute_magnitude=brief(record["absolute_magnitude"]),
            chance=record["chance"],
            neo=brief(record["classes"]["neo"]),
            vague=dict(spread["classes"]).get(made.row["class"], 0.0) < SURE_CLASS,
            impact=brief(record["impact"]["probability"], 2),
            rival=record["close_rival"] or bool(rival),
            missed=record["mpc_rules"]["missed"],
            barred=barred,
        )
        if found.kept:  # the mark stays with the id, whatever tracklets come and go
            made.row["key"] = found.kept.mark_key
        made.detail.update(
            name=printable(record.get("name", "")),
            chi2=record["chi2"],
            dof=record["dof"],
            **spread,
            remarks=list(_remarks(record, rival)),
            rival=[printable(name) for name in rival["tracklets"]] if rival else [],
            twins=record["same_object_as"],
            identification=identification,
            records=records.body(found).decode(),
        )
        return made

    form = form_from(choices, choices.get("all_links", False))
    return review_page(entry, submission, {"noun": "link", "form": form})
