import json

import numpy as np
import pytest

from tests.cli.invoking import (
    EXAMPLES,
    ITF,
    A,
    B,
    csv_rows,
    error_of,
    observation_lines,
    records,
    run,
    true_objects,
)

SUBMITTER = ("--submitter", "A. Name", "--email", "name@example.org")


@pytest.fixture(scope="module")
def links():
    return records("link", ITF, "--residuals")


def names(link):
    return [tracklet["name"] for tracklet in link["tracklets"]]


def test_links_are_objects(links):
    objects = true_objects()
    pure = [link for link in links if len({objects[name] for name in names(link)}) == 1]
    assert len(pure) >= max(10, len(links) - 1)
    assert [link["id"] for link in links] == [f"L{number:06}" for number in range(1, len(links) + 1)]
    tracklets = sum(len(link["tracklets"]) for link in links)
    assert f"{len(links)} links of {tracklets} tracklets" in run("link", ITF).stderr


def test_residuals_give_the_stated_rms(links):
    for link in links:
        assert len(link["residuals"]) == sum(tracklet["observations"] for tracklet in link["tracklets"])
        used = [(row["east_arcsec"], row["north_arcsec"]) for row in link["residuals"] if row["used"]]
        assert np.sqrt(np.mean(np.square(used))) == pytest.approx(link["rms_arcsec"], abs=1e-3)
        assert all(
            abs(row["mjd_utc"] - link["tracklets"][row["tracklet"]]["mjd_utc"]) < 0.1
            for row in link["residuals"]
        )
    rows = csv_rows("link", ITF, "--residuals")
    assert [float(row["east_arcsec"]) for row in rows] == [
        row["east_arcsec"] for link in links for row in link["residuals"]
    ]
    assert run("link", ITF, "--residuals").stdout.count(" 2024-09-") == len(rows) + len(links)


def test_csv_and_table_agree_with_json(links):
    table = run("link", ITF).stdout.splitlines()[1:]
    for link, row, line in zip(links, csv_rows("link", ITF), table, strict=True):
        assert row["tracklets"].split("|") == names(link)
        assert float(row["rms_arcsec"]) == link["rms_arcsec"] and float(row["e"]) == link["orbit"]["e"]
        assert float(row["sigma_i_deg"]) == link["orbit"]["sigma"]["i_deg"]
        assert row["mpc_rules_met"] == str(link["mpc_rules"]["met"]).lower()
        assert line.startswith(link["id"]) and line.rsplit(None, 2)[0].split(", poorly known (")[0].endswith(
            ", ".join(names(link))
        )


def test_links_across_years_are_perturbed_and_count_their_oppositions(tmp_path):
    options = ("--max-gap", 2200, "--also", "mpcorb", tmp_path / "orbits", "--plot", tmp_path / "link.png")
    links = records("link", EXAMPLES / "years.txt", *options)
    assert len(links) == 4
    for link, line in zip(links, (tmp_path / "orbits").read_text().splitlines(), strict=True):
        assert link["arc_days"] > 700 and link["orbit"]["perturbed"]
        assert int(line[123:126]) > 1 and line[131] == "-"
    assert (tmp_path / "link.png").read_bytes().startswith(b"\x89PNG")


def test_a_file_that_is_no_ephemeris_is_named():
    assert f"{A}: not a JPL" in error_of("link", ITF, "--ephemeris", A)


def test_a_null_test_gives_no_object_and_says_what_it_counted():
    result = run("link", ITF, "--null-test", "--format", "jsonl")
    assert not result.stdout
    assert "alternate nights" in result.stderr and "chance up to 1: 0 found" in result.stderr


def test_max_chance_hides_links_and_keeps_the_ids(links):
    limit = sorted(link["chance"] for link in links)[len(links) // 2]
    kept = records("link", ITF, "--residuals", "--max-chance", limit)
    assert kept == [link for link in links if link["chance"] <= limit] != links


def test_one_run_writes_several_formats(links, tmp_path):
    also = [
        word for name in ("obs80", "mpcorb", "identifications") for word in ("--also", name, tmp_path / name)
    ]
    run("link", ITF, *also, *SUBMITTER, "--plot", tmp_path / "link.svg", "--plot-link", "L000003")
    assert [line[:7] for line in (tmp_path / "mpcorb").read_text().splitlines()] == [
        link["id"] for link in links
    ]
    originals = observation_lines(ITF)
    expected = [
        f"     {link['id']}{line[12:]}"
        for link in links
        for name in names(link)
        for line in originals
        if line[5:12] == name
    ]
    assert sorted((tmp_path / "obs80").read_text().splitlines()) == sorted(expected)
    submission = json.loads((tmp_path / "identifications").read_text())
    assert submission["header"] == {"name": "A. Name", "email": "name@example.org"}
    submitted = [[trksub[0] for trksub in entry["trksubs"]] for entry in submission["links"].values()]
    assert submitted == [names(link) for link in links if link["mpc_rules"]["met"]]
    assert all(
        words in (tmp_path / "link.svg").read_text() for words in ("L000003", "Sky track", "Residuals")
    )


def test_split_submissions_are_whole_documents(links, tmp_path):
    run(
        "link",
        ITF,
        "--format",
        "identifications",
        *SUBMITTER,
        "--all",
        "--split",
        4,
        "-o",
        tmp_path / "ids.json",
    )
    parts = [json.loads(path.read_text())["links"] for path in sorted(tmp_path.iterdir())]
    assert (tmp_path / "ids-001.json").exists() and max(map(len, parts)) == 4
    assert [key for part in parts for key in part] == [f"link_{k + 1}" for k in range(len(links))]


@pytest.mark.parametrize(
    ("arguments", "why"),
    [((A, B), "needs 3 nights and the input covers 2"), ((ITF, "--max-gap", 1), "try --max-gap")],
)
def test_summary_says_why_nothing_was_found(arguments, why, tmp_path):
    result = run("link", *arguments, "--format", "identifications", *SUBMITTER, "--plot", tmp_path / "x.png")
    assert json.loads(result.stdout)["links"] == {}
    assert why in result.stderr and "no link to draw" in result.stderr
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--format", "identifications"), "--submitter NAME and --email"),
        (("--format", "identifications", *SUBMITTER, "--submitter", "Vereš"), "no accents"),
        (("--format", "identifications", *SUBMITTER, "--comment", "[1]"), "comment holds '['"),
        (("--format", "identifications", *SUBMITTER, "--email", "me"), "not an email address"),
        (("--format", "identifications", *SUBMITTER, "--split", 5), "-o FILE"),
        (("--split", 5), "only to the identifications"),
        (("--also", "csv", "-"), "standard output"),
        (("-o", "twice", "--also", "csv", "twice"), "another output"),
        (("--plot-link", "L000001"), "needs --plot"),
        (("--null-test", "--format", "obs80"), "false links"),
        (("--ephemeris", "de440"), "does not exist"),
    ],
)
def test_bad_options_are_refused_before_the_run(options, message):
    assert message in error_of("link", "never-read.obs", *options)
