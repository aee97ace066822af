import re

import pytest

from tests.cli.invoking import ITF, OTHER, A, B, csv_rows, error_of, records, renamed, run, true_objects


@pytest.fixture(scope="module")
def found():
    return records("batch", ITF)


def names(pairs):
    return [(pair["a"]["name"], pair["b"]["name"]) for pair in pairs]


def test_pairs_are_mostly_true_and_counted(found):
    objects = true_objects()
    true = sum(bool(objects[a]) and objects[a] == objects[b] for a, b in names(found))
    assert true >= max(50, 0.9 * len(found))
    summary = run("batch", ITF).stderr
    assert re.search(r"lines read, 0 skipped: \d+ observations in \d+ tracklets", summary)
    assert re.search(rf"within 30 days: [\d,]+ screened, [\d,]+ fitted, {len(found)} accepted", summary)


def test_csv_and_table_agree_with_json(found):
    rows, table = csv_rows("batch", ITF), run("batch", ITF).stdout.splitlines()
    assert max(map(len, table)) <= 80
    for pair, row, line in zip(found, rows, table[1:], strict=True):
        orbit, cells = pair["orbit"], dict(zip(table[0].split(), line.split(), strict=True))
        assert row["a"] == cells["a"] == pair["a"]["name"] and row["b"] == cells["b"] == pair["b"]["name"]
        assert (float(row["chance"]), float(row["chi2"])) == (pair["chance"], pair["chi2"])
        assert all(float(row[key]) == orbit[key] for key in row.keys() & orbit.keys() - {"chi2"})
        assert all(float(row[f"sigma_{key}"]) == sigma for key, sigma in orbit["sigma"].items())
        assert [float(root) for root in row["p18_roots"].split("|") if root] == pair["p18"]["roots"]
        assert float(cells["i_deg"]) == pytest.approx(orbit["i_deg"], abs=0.051)
        bound = [sum(orbit["bound"] for orbit in pair[method]["orbits"]) for method in ("p9", "p18", "gcd")]
        assert cells["roots"] == "/".join(map(str, bound))


def test_max_gap_and_max_chance_filter(found):
    near = [pair for pair in found if pair["b"]["mjd_utc"] - pair["a"]["mjd_utc"] <= 5]
    assert 0 < len(near) < len(found) and names(records("batch", ITF, "--max-gap", 5)) == names(near)
    limit = sorted(pair["chance"] for pair in found)[len(found) // 2]
    likely = [pair for pair in found if pair["chance"] <= limit]
    assert records("batch", ITF, "--max-chance", limit) == likely
    assert f"{len(found) - len(likely)} of those hidden" in run("batch", ITF, "--max-chance", limit).stderr


def test_all_adds_the_rejected():
    files = (A, B, OTHER, "--max-gap", 50)
    assert (
        names(records("batch", *files))
        == names(records("batch", *files, "--exhaustive"))
        == [("simA", "simB")]
    )
    assert sorted(pair["verdict"] for pair in records("batch", *files, "--all")) == [
        "accept",
        "reject",
        "reject",
    ]


@pytest.mark.parametrize(
    ("arguments", "why"),
    [
        ((A,), "only one tracklet"),
        ((B, OTHER), "one night"),
        ((A, B), "39.9 days apart; raise --max-gap"),
        ((A, OTHER, "--max-gap", 50, "--exhaustive"), "--sigma"),
    ],
)
def test_summary_says_why_nothing_was_found(arguments, why):
    result = run("batch", *arguments)
    assert result.stdout == "" and why in result.stderr


def test_empty_csv_keeps_its_heading():
    assert run("batch", A, "--format", "csv").stdout.startswith("a,a_station,")


@pytest.mark.parametrize(
    "content",
    [
        b"a,b\nsimC,simA\nsimA,simB\n",
        b'Pairs to check, "urgent\n\na;b\nsimC;simA\nsimA;simB\n',
        b"\xef\xbb\xbfA,B\r\nsimC,simA\r\n,\r\nsimA,simB",
        b'sep=;\r\nnote;b;a\r\n"x;y";simC;simA\r\n;simB;simA\r\n',
        "a\tb\r\nsimC\tsimA\r\nsimA\tsimB\r\n".encode("utf-16"),
        b'\n"a", "b"\rsimC , simA\r"simA", "simB"\r',
    ],
)
def test_listed_pairs_are_all_answered_in_order_whatever_their_gap(content, tmp_path):
    (tmp_path / "list.csv").write_bytes(content)
    pairs = records("batch", A, B, OTHER, "--pairs", tmp_path / "list.csv")
    assert [(pair["b"]["name"], pair["verdict"]) for pair in pairs] == [
        ("simC", "reject"),
        ("simB", "accept"),
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "list.csv: the list is empty"),
        ("simA,simB\n", "list.csv:1: the heading must name"),
        ("a,b\nsimA\n", "list.csv:2: column b is empty"),
        ("a,b\nsimA,simB,simC\n", "list.csv:2: the row has more cells"),
        ("a,b\nsimA,simB\nsimA,x\ny,z\n", "list.csv:3: no tracklet in the input is named 'x'; 2 more"),
        ("a,b\nsimA,1.2E+05\n", "spreadsheet"),
        ("a,b,b_mjd_utc\nsimA,simB,nan\n", "b_mjd_utc is 'nan'"),
        ("a,b,b_station\nsimA,simB,G96\n", "F51 at MJD 60456.330"),
    ],
)
def test_bad_lists_are_refused(content, message, tmp_path):
    (tmp_path / "list.csv").write_text(content)
    assert message in error_of("batch", A, B, "--pairs", tmp_path / "list.csv")


def test_a_reused_name_needs_its_time_and_our_own_csv_gives_it(tmp_path):
    observations, listed = tmp_path / "reused.obs", tmp_path / "list.csv"
    observations.write_text(renamed(A, "-x") + renamed(B, "-x"))
    listed.write_text("a,b\n-x,-x\n")
    message = error_of("batch", observations, "--pairs", listed)
    assert "2 tracklets are named '-x'" in message and "F52 at MJD 60416.450" in message
    run("batch", observations, "--max-gap", 50, "--format", "csv", "-o", listed)
    assert [pair["verdict"] for pair in records("batch", observations, "--pairs", listed)] == ["accept"]


@pytest.mark.parametrize(
    "options",
    [
        ("--max-gap", "nan"),
        ("--max-gap", "-1"),
        ("--max-chance", "2"),
        ("--max-chance", "0.5", "--pairs", "x"),
    ],
)
def test_bad_values_name_their_option(options):
    assert options[0] in error_of("batch", A, *options)


def test_output_may_not_replace_the_input(tmp_path):
    path = tmp_path / "mine.obs"
    path.write_text(A.read_text())
    assert "also an input" in error_of("batch", path, "-o", path)
    assert path.read_text() == A.read_text()
