"""A list in a cell of CSV splits at | into its items, whatever they hold."""

from tests.cli.invoking import csv_rows


def test_a_bar_in_an_id_does_not_split_it(tmp_path):
    rows = [f"a|b,x|{k},F51,{60570.3 + 0.01 * k},{10 + 0.002 * k},5" for k in range(3)]
    (path := tmp_path / "in.csv").write_text("\n".join(["trkSub,id,stn,mjd,ra,dec", *rows]))
    (row,) = csv_rows("tracklets", path)
    assert row["name"] == "a|b" and row["detections"].split("|") == [f"x\\x7c{k}" for k in range(3)]
