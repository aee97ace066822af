import bz2
import gzip
import html
import lzma

import pytest

from kilink.astrometry.reading import read_tracklets
from kilink.errors import KilinkError
from tests.astrometry.samples import MIXED, assert_same, read, table, xml

CLEAN = {"obs80": "\n".join([*MIXED, ""]), "psv": table(), "csv": table(delimiter=","), "xml": xml()}
SAVED = {
    "gzip": lambda text: gzip.compress(text.encode()),
    "gzip in two members": lambda text: gzip.compress(text[:99].encode()) + gzip.compress(text[99:].encode()),
    "bzip2": lambda text: bz2.compress(text.encode(), 3),
    "xz": lambda text: lzma.compress(text.encode()),
    "CR LF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "BOM": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "UTF-32": lambda text: text.encode("utf-32"),
    "no-break spaces": lambda text: text.replace(" ", "\xa0"),
    "no-break spaces in Latin-1": lambda text: text.replace(" ", "\xa0").encode("latin-1"),
    "minus signs": lambda text: text.replace("-", "−"),
    "blank lines": lambda text: "\n \n" + text.replace("\n", "\n\n"),
    "trailing blanks": lambda text: text.replace("\n", " \t\n"),
    "no last line feed": lambda text: text.rstrip(),
}
PASTED = {
    "Latin-1 header": lambda text: ("COD 033\nOBS J. Müller\n# a note\n" + text).encode("latin-1"),
    "pre": lambda text: f"<!DOCTYPE html>\n<html><title>Data</title>\n<pre>{html.escape(text)}</pre></html>",
    "br and nbsp": lambda text: "<p>" + text.replace(" ", "&nbsp;").replace("\n", "<br>") + "</p>",
    "links": lambda text: text.replace("F51", '<a href="F51.html">F51</a>'),
    "first line trimmed": lambda text: text.lstrip(),
    "indented": lambda text: "    " + text.replace("\n", "\n    "),
    "coloured by grep": lambda text: text.replace("F51", "\x1b[01;31m\x1b[KF51\x1b[m\x1b[K"),
    "a record commented out": lambda text: text + "#" + MIXED[0][1:].replace("21.4", "22.4"),
}


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("format_name", CLEAN)
def test_saved_files_read_as_the_clean_one(format_name, saved):
    assert_same(read(SAVED[saved](CLEAN[format_name]), strict=True)[0], read(CLEAN[format_name])[0])


@pytest.mark.parametrize("pasted", PASTED)
def test_pasted_records_read_as_the_clean_ones(pasted):
    assert_same(read(PASTED[pasted](CLEAN["obs80"]), strict=True)[0], read(CLEAN["obs80"])[0])


@pytest.mark.parametrize("block_bytes", [301, 302, 303, 324, 325, 326, 327, 328])
@pytest.mark.parametrize("saved", ["CR LF", "UTF-16", "no-break spaces"])
def test_blocks_may_end_anywhere(monkeypatch, saved, block_bytes):
    clean, _ = read(CLEAN["obs80"])
    monkeypatch.setattr("kilink.astrometry.formats.sources.BLOCK_BYTES", block_bytes)
    tracklets, report = read(SAVED[saved](CLEAN["obs80"]), strict=True)
    assert_same(tracklets, clean)
    assert report.lines == len(MIXED)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "the input is empty"),
        ("COD F51\n", "only headers"),
        (" ".join(MIXED[0].split()), "spacing collapsed"),
        (gzip.compress(CLEAN["obs80"].encode())[:-20], "cut short or damaged"),
        (b"\x1f\x8b" + bytes(range(100)), "cut short or damaged"),
        (b"PK\x03\x04" + bytes(50), "zip archive or a workbook"),
        (b"\x01\x00\x00\x00\x00" * 100, "binary data"),
        ('[{"obs": 1}]', "this is JSON"),
    ],
)
def test_input_with_nothing_usable_says_why(content, message):
    with pytest.raises(KilinkError, match=message):
        read(content)


def test_paths_that_cannot_be_read(tmp_path):
    for paths, message in ([tmp_path / "absent"], "absent: cannot be read"), ([tmp_path], "cannot be read"):
        with pytest.raises(KilinkError, match=message):
            read_tracklets(paths)
    with pytest.raises(KilinkError, match="only once"):
        read_tracklets(["-", "-"])
