"""The closing summary of a run, which says why when nothing was found."""

from collections import Counter

import numpy as np

from kilink.astrometry.table import Tracklets
from kilink.caps import cap_notes
from kilink.evidence.verdicts import REASON_TEXT, Reason
from kilink.fitting.arcs import nights_among
from kilink.parameters.astrometry import SAME_NIGHT_DAYS
from kilink.parameters.links import NULL_CHANCES
from kilink.settings import Settings
from kilink.tally import Tally
from kilink.text import counted

_ERRORS_HINT = "if the astrometry is worse than assumed, give --sigma"


def listed_summary(reasons: Counter[int]) -> list[str]:
    """`reasons` counts the judged pairs by Reason."""
    causes = [f"{count:9,}  {REASON_TEXT[Reason(reason)]}" for reason, count in reasons.most_common()]
    accepting = (
        Reason.FITS,
        Reason.FITS_UNBOUND,
        Reason.P9_BOUND_ORBIT,
        Reason.GCD_BOUND_ORBIT,
        Reason.UNBOUND_ROOT,
    )
    accepted = sum(reasons[reason] for reason in accepting)
    return [f"{counted(reasons.total(), 'pair')} judged, {accepted:,} accepted", *causes]


def search_summary(tracklets: Tracklets, settings: Settings, tally: Tally) -> list[str]:
    lines = [f"{counted(tally.pairs_in_reach, 'pair')} within {_gap(settings)}: {_funnel(tally)}"]
    if tally.pairs_hidden:
        lines.append(f"{tally.pairs_hidden:,} of those hidden by --max-chance {settings.max_chance:g}")
    if not tally.pairs_accepted:
        lines.append(f"No pair found: {_why_no_pair(tracklets, settings, tally)}.")
    return lines


def link_summary(tracklets: Tracklets, settings: Settings, tally: Tally, marks: Counter[str]) -> list[str]:
    """`marks` counts "links", their "tracklets", and links that "met" the MPC's rules or had a "rival"."""
    lines = [f"pairs: {_funnel(tally)}", *cap_notes(tally.dropped)]
    if not tally.links:
        lines.append(f"No link found: {_why_no_link(tracklets, settings, tally)}.")
    if tally.decoys or not tally.links:
        return lines + null_test_summary(tally)
    if hidden := tally.links - marks["links"]:
        lines.append(f"{counted(hidden, 'link')} hidden by --max-chance {settings.max_chance:g}")
    return [
        *lines,
        f"{counted(marks['links'], 'link')} of {counted(marks['tracklets'], 'tracklet')}: "
        f"{marks['met']:,} within the MPC's rules, {marks['rival']:,} with a close rival",
    ]


def null_test_summary(tally: Tally) -> list[str]:
    if tally.decoys is None:
        return []
    halves, found, predicted = tally.decoys
    return [
        f"null test: with alternate {halves} turned, {counted(tally.links, 'link')}; "
        "only the decoys, which join the two halves and are false, are given",
        *(
            f"decoys with chance up to {chance:g}: {count:,.0f} found, {expected:,.1f} predicted"
            for chance, count, expected in zip(NULL_CHANCES, found, predicted, strict=True)
        ),
    ]


def _gap(settings: Settings) -> str:
    return f"{settings.max_gap_days:g} day" + "s" * (settings.max_gap_days != 1.0)


def _funnel(tally: Tally) -> str:
    return (
        f"{tally.pairs_screened:,} screened, {tally.pairs_fitted:,} fitted, {tally.pairs_accepted:,} accepted"
    )


def _times_with_motion(tracklets: Tracklets) -> np.ndarray:
    return tracklets.mjd_utc[np.isfinite(tracklets.attributables["rate_cov_rad2_day2"][:, 0])]


def _gaps_between_nights(mjd: np.ndarray) -> np.ndarray:
    steps = np.diff(mjd)
    return steps[steps > SAME_NIGHT_DAYS]


def _why_no_pair(tracklets: Tracklets, settings: Settings, tally: Tally) -> str:
    mjd = _times_with_motion(tracklets)
    if len(tracklets) < 2:
        return "the input holds only one tracklet" if len(tracklets) else "no tracklet is left"
    if len(mjd) < 2:
        return "fewer than two tracklets have observations at two times, so their motion is unknown"
    if not len(gaps := _gaps_between_nights(mjd)):
        return "the input covers one night, and no two of its tracklets fit one orbit"
    if gaps.min() > settings.max_gap_days:
        return f"the closest nights are {gaps.min():.1f} days apart; raise --max-gap"
    orbit = "orbit" if settings.unbound else "bound orbit"
    if not tally.pairs_screened:
        return f"the index joins no two tracklets by a likely {orbit}; `batch --exhaustive` tries every pair"
    if settings.decide != "fit":
        return f"{settings.decide} gives no pair a bound orbit; --decide fit is more tolerant of noise"
    return f"no {orbit} fits two tracklets; {_ERRORS_HINT}"


def _why_no_link(tracklets: Tracklets, settings: Settings, tally: Tally) -> str:
    if (nights := nights_among(tracklets.mjd_utc)) < 3:
        return f"a link needs 3 nights and the input covers {nights}; `kilink batch` finds pairs"
    gaps = _gaps_between_nights(tracklets.mjd_utc)
    if len(gaps) > 1 and (needed := np.maximum(gaps[:-1], gaps[1:]).min()) > settings.max_gap_days:
        return (
            f"no 3 nights follow each other within {_gap(settings)}; try --max-gap {np.ceil(needed) + 1:.0f}"
        )
    if not tally.pairs_accepted:
        return _why_no_pair(tracklets, settings, tally)
    return f"no third night confirms a pair; {_ERRORS_HINT}"
