"""A store that is given raw detections one night at a time."""

from tests.cli.invoking import EXAMPLES, records, run


def detections_of(links):
    return sorted([tracklet["detections"] for tracklet in link["tracklets"]] for link in links)


def test_two_nights_of_a_distant_body_make_no_link():
    """One has a tracklet, and the other's two detections also stand alone."""
    assert records("link", *(EXAMPLES / "nights" / f"{night}.csv" for night in (1, 2))) == []


def test_the_exposures_of_one_night_are_not_taken_for_those_of_another(tmp_path):
    for night in (1, 2, 3, 5, 4):
        run("link", EXAMPLES / "nights" / f"{night}.csv", "--store", tmp_path / "store")
    whole = records("link", EXAMPLES / "detections.csv")
    assert len(whole) == 8 and detections_of(records("report", tmp_path / "store")) == detections_of(whole)
