import json

import pytest

import kilink
from benchmarks.simulation import simulate_survey
from benchmarks.simulation.survey import lunations
from tests.cli.invoking import EXAMPLES, ITF, csv_rows, error_of, observation_lines, records, run
from tests.surveys import groups_of, owners_of

SUBMITTING = ("--format", "identifications", "--submitter", "A. Name", "--email", "name@example.org")


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    """A first month, a second month and a night of the next apparition, of the same objects."""
    folder = tmp_path_factory.mktemp("survey")
    nights = [*lunations(2, first_mjd=60570), 61050]
    whole = simulate_survey(40, nights=nights, mix={"mba": 1.0}, spurious=0.5, planets=True)
    mjd, bodies = whole.tracklets["mjd_utc"], sorted(whole.objects())
    first = whole.select(mjd < 60590)
    first.write(folder / "first.obs")
    whole.select((mjd > 60590) & (mjd < 61000)).write(folder / "second.obs")
    whole.select(mjd > 60590).write(folder / "later.obs")
    whole.select(mjd > 61000).write(folder / "last.obs")
    designations = {body: f"K24S{number + 1:02}A" for number, body in enumerate(bodies[:30])}
    for name, part in (("known.obs", first), ("two-months.obs", whole.select(mjd < 61000))):
        part = part.select([body in designations for body in part.tracklets["object"]])
        part.tracklets["name"] = [designations[body] for body in part.tracklets["object"]]
        part.write(folder / name)
    run("link", folder / "first.obs", "--format", "jsonl", "-o", folder / "links.jsonl")
    run("fit", folder / "two-months.obs", "--format", "jsonl", "-o", folder / "fits.jsonl")
    truth = {name: designations.get(body) for name, body in owners_of(whole.select(mjd > 60590)).items()}
    return folder, owners_of(whole), {name: packed for name, packed in truth.items() if packed}


def packed_of(matches):
    return {match["tracklet"]["name"]: match["object"]["packed"] for match in matches}


def test_last_months_links_are_a_catalogue(survey):
    folder, owners, _ = survey
    links = map(json.loads, (folder / "links.jsonl").read_text().splitlines())
    bodies = {link["id"]: owners[link["tracklets"][0]["name"]] for link in links}
    found = packed_of(records("identify", folder / "second.obs", "--orbits", folder / "links.jsonl"))
    assert len(found) >= 0.95 * 120 and all(bodies[link] == owners[name] for name, link in found.items())


def test_known_objects_are_extended_into_another_year(survey):
    folder, _, truth = survey
    matches = records("identify", folder / "later.obs", "--known", folder / "known.obs")
    assert packed_of(matches) == truth
    assert matches[0]["object"]["designation"].startswith("2024 SA")
    assert all(match["separation_arcsec"] < 1.0 and match["chance"] < 0.01 for match in matches)
    assert matches == list(kilink.identify(folder / "later.obs", known=folder / "known.obs"))


def test_one_night_may_not_give_a_second_apparition(survey):
    folder, _, truth = survey
    command = ("identify", folder / "later.obs", "--orbits", folder / "fits.jsonl")
    matches = records(*command)
    assert packed_of(matches) == truth
    for match in matches:
        assert match["mpc_rules"]["missed"] == ["lone_recovery"] * (match["tracklet"]["mjd_utc"] > 61000)
    for flags, nights in (((), 3), (("--all",), 4)):
        links = json.loads(run(*command, *SUBMITTING, *flags).stdout)["links"].values()
        assert len(links) == 30 and all(len(link["trksubs"]) == nights for link in links)
        assert all(link["designations"] == [truth[name]] for link in links for name, _, _ in link["trksubs"])


def test_links_have_no_designation_to_submit(survey):
    result = run("identify", survey[0] / "second.obs", "--orbits", survey[0] / "links.jsonl", *SUBMITTING)
    assert json.loads(result.stdout)["links"] == {} and "objects left out" in result.stderr


def test_a_double_designation_is_a_close_second_and_a_repeat_is_not(survey, tmp_path):
    fits, last = survey[0] / "fits.jsonl", survey[0] / "last.obs"
    (twins := tmp_path / "twins.jsonl").write_text(fits.read_text().replace("2024 SA", "2023 SA"))
    assert not any(match["second"] for match in records("identify", last, "--orbits", fits, "--orbits", fits))
    matches = records("identify", last, "--orbits", fits, "--orbits", twins)
    assert len(matches) == 30
    for match in matches:
        assert {match["object"]["packed"][:3], match["second"]["packed"][:3]} == {"K23", "K24"}
        assert match["chance"] == pytest.approx(0.5, abs=0.01) and not match["mpc_rules"]["met"]
    assert not records("identify", last, "--orbits", fits, "--orbits", twins, "--max-chance", 0.1)


def test_formats_agree(survey, tmp_path):
    command = ("identify", survey[0] / "later.obs", "--orbits", survey[0] / "fits.jsonl")
    split = ("--also", "identifications", tmp_path / "s.json", *SUBMITTING[2:], "--split", 20)
    table = run(*command, *split).stdout.splitlines()[1:]
    for match, row, line in zip(records(*command), csv_rows(*command), table, strict=True):
        assert row["tracklet"] == match["tracklet"]["name"] == line.split()[0]
        assert float(row["chance"]) == match["chance"] and row["designation"] in line
        assert row["mpc_rules_missed"] == "|".join(match["mpc_rules"]["missed"])
    assert sorted(path.name for path in tmp_path.iterdir()) == ["s-001.json", "s-002.json"]


def test_known_objects_are_set_aside(survey, tmp_path):
    folder, owners, truth = survey
    command = ("link", folder / "second.obs", "--orbits", folder / "fits.jsonl", "--work-dir", tmp_path / "w")
    first, again = (run(*command, "--format", "jsonl") for _ in range(2))
    assert "set aside: 90 of " in first.stderr and "resuming" in again.stderr and again.stdout == first.stdout
    groups = groups_of(map(json.loads, first.stdout.splitlines()))
    assert len(groups) == 10 and not set().union(*groups) & set(truth)
    assert all(len({owners[name] for name in group}) == 1 for group in groups)
    assert "known objects" in error_of(*command[:3], folder / "links.jsonl", *command[4:])
    written = run(*command[:4], "--format", "obs80").stdout.splitlines()
    lines = (folder / "second.obs").read_text().splitlines()
    assert {line[12:] for line in written} == {
        line[12:] for line in lines if line[5:12] in set().union(*groups)
    }
    pairs = records("batch", *command[1:4])
    assert pairs and not {pair[end]["name"] for pair in pairs for end in "ab"} & set(truth)


@pytest.mark.parametrize("command", ["link", "batch"])
def test_nothing_may_be_left(survey, command):
    result = run(command, survey[0] / "known.obs", "--orbits", survey[0] / "fits.jsonl")
    assert "set aside: 90 of 90" in result.stderr and result.stdout == ""


@pytest.mark.parametrize("option", [("--orbits", "fits.jsonl"), ("--known", "known.obs")])
def test_strangers_match_nothing_and_a_run_resumes(survey, tmp_path, option):
    command = ("identify", ITF, option[0], survey[0] / option[1], "--work-dir", tmp_path / "w")
    assert records(*command) == [] and "resuming" in run(*command).stderr


def test_a_moved_station_of_the_known_file_redoes_the_work(survey, tmp_path):
    lines = (survey[0] / "known.obs").read_text().splitlines()
    (known := tmp_path / "known.obs").write_text("".join(f"{line[:77]}X99\n" for line in lines))
    command = ("identify", survey[0] / "second.obs", "--known", known, "--obscodes", tmp_path / "codes")
    (tmp_path / "codes").write_text("X99 203.74409 0.936241 0.351543 Mine\n")
    before = records(*command, "--work-dir", tmp_path / "w")
    (tmp_path / "codes").write_text("X99 200.0 0.936241 0.351543 Mine\n")
    assert before != records(*command, "--work-dir", tmp_path / "w") == records(*command)


def test_mistakes(tmp_path):
    (single := tmp_path / "single.obs").write_text(observation_lines(ITF)[0])
    assert "either --orbits" in error_of("identify", ITF)
    assert "holds no orbit" in error_of("identify", ITF, "--orbits", ITF)
    assert "no known object can be fitted" in error_of("identify", ITF, "--known", single)
    assert "--submitter" in error_of("identify", ITF, "--orbits", ITF, "--format", "identifications")
    assert "also an input" in error_of("identify", "-", "--orbits", ITF, "-o", ITF)


def test_a_detection_of_a_raw_table_is_identified_once(tmp_path):
    table, links = EXAMPLES / "detections.csv", tmp_path / "links.jsonl"
    run("link", table, "--format", "jsonl", "-o", links)
    linked = {
        (number, link["id"])
        for link in map(json.loads, links.read_text().splitlines())
        for tracklet in link["tracklets"]
        for number in tracklet["detections"]
    }
    matches = records("identify", table, "--orbits", links)
    found = [
        (number, match["object"]["packed"]) for match in matches for number in match["tracklet"]["detections"]
    ]
    assert len(found) == len(dict(found)) and len(linked ^ set(found)) <= 0.02 * len(linked)
    assert records("link", table, "--orbits", links) == []


def test_a_candidate_of_the_confirmation_page_is_submitted_by_its_tracklets(survey, tmp_path):
    folder, _, truth = survey
    own = [line for line in (folder / "known.obs").read_text().splitlines() if "K24S01A" in line]
    (known := tmp_path / "neocp.obs").write_text("".join(f"     P21abcd{line[12:]}\n" for line in own))
    command = ("identify", folder / "second.obs", "--known", known, *SUBMITTING)
    assert "1 object left out: with no designation" in run(*command).stderr
    (link,) = json.loads(run(*command, "--neocp", "P21abcd").stdout)["links"].values()
    assert link.keys() == {"trksubs", "identification_type"} and link["identification_type"] == "neocp"
    assert [truth.get(name, name) for name, _, _ in link["trksubs"]] == 3 * ["P21abcd"] + 3 * ["K24S01A"]
