"""Every format of links, by its name."""

from collections.abc import Mapping
from typing import Any

from kilink.astrometry.formats.ades.context import Context
from kilink.reports.ades import ades_psv, ades_xml
from kilink.reports.layout import Layout, Screen
from kilink.reports.link_records import FoundLink
from kilink.reports.link_rows import link_layout
from kilink.reports.submission import Submitter, identifications, renamed_records


def link_format(
    name: str, choices: Mapping[str, Any], context: Context | None, screen: Screen, named: bool, stored: bool
) -> Layout[FoundLink]:
    """`choices` are the options of `link`. `named`: the records are `fit`'s. `stored`: a store's."""
    match name:
        case "identifications":
            submitter = Submitter(choices["submitter"], choices["email"], choices["comment"])
            return identifications(submitter, not choices["all_links"])
        case "html":
            from kilink.reports.review.links import link_page

            return link_page(choices)
        case "ades-psv" | "ades-xml":
            return (ades_psv if name == "ades-psv" else ades_xml)(context)
        case "obs80":
            return renamed_records()
    return link_layout(name, screen, choices["residuals"], named, bool(choices.get("samples")), stored)
