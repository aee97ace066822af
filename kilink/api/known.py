"""`identify`."""

from kilink.api.arguments import call_with, whole_number
from kilink.api.catalogues import OrbitInput, required_orbits
from kilink.api.inputs import Input, table_of
from kilink.api.messages import public
from kilink.api.results import Results
from kilink.astrometry.options import ReadOptions
from kilink.errors import KilinkError
from kilink.progress import Progress
from kilink.reports.schema import IdentificationRecord
from kilink.runs.known import identified
from kilink.settings import Settings


@public
def identify(
    source: Input,
    settings: Settings | None = None,
    *,
    orbits: OrbitInput | None = None,
    known: Input | None = None,
    jobs: int | None = None,
    progress: Progress | None = None,
    candidates: int = 0,
    reading: ReadOptions | None = None,
) -> Results[IdentificationRecord]:
    """Find which tracklets are known objects, as `kilink identify` does. Give `orbits` or `known`.

    Parameters
    ----------
    source : path, table, a list of those, or Tracklets
        Astrometry, in any form that `read` takes or gives.
    settings : Settings, optional
    orbits : optional
        The known objects, in any form that `read_orbits` takes or gives, such as the results of `link`.
    known : optional
        Or their own astrometry, which is fitted and then extended.
    jobs : int, optional
        Threads. By default there is one a core.
    progress : Progress, optional
    candidates : int
        Rank so many matches, however weak, for each `known` object, or with `orbits` for each tracklet.
    reading : ReadOptions, optional

    Returns
    -------
    iterator of IdentificationRecord
        Dictionaries, whose keys end in their units.

    Examples
    --------
    >>> first = next(kilink.link("examples/itf.txt"))
    >>> matches = kilink.identify("examples/itf.txt", orbits=first)
    >>> next(matches)["object"]["designation"]
    'L000001'
    """
    from kilink.reports.identification_rows import identification_records

    call, candidates = call_with(settings, reading, jobs, progress), whole_number(candidates, "candidates")
    if (orbits is None) == (known is None):
        raise KilinkError("give either `orbits` or `known`")
    objects = required_orbits(orbits, call) if known is None else table_of(known, call, "known")
    found = identified(table_of(source, call), objects, call.settings, call.runner, call.progress, candidates)
    return Results("identifications", identification_records(found))
