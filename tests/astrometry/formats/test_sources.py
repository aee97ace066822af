import bz2
import gzip
import html
import lzma
import quopri
import textwrap
from itertools import chain, repeat

import pytest

from kilink.astrometry import limits
from kilink.astrometry.detections import Detections
from kilink.astrometry.formats.files import read_file
from kilink.astrometry.options import ReadOptions
from kilink.astrometry.reading import read_tracklets
from kilink.astrometry.report import FileLog, ReadReport
from kilink.errors import KilinkError
from tests.astrometry.samples import MIXED, assert_same, read, record, table, xml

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
    "quoted in a mail": lambda text: "Dear all,\n" + textwrap.indent(text + "----- end -----\n", "> > "),
    "quoted with no blank": lambda text: textwrap.indent(text, ">"),
    "a mail with headers": lambda text: f"From: a@example.org\nSubject: 2024 09 data\n\n{text}-- \nA. Name\n",
    "quoted-printable": lambda text: quopri.encodestring(text.replace(" ", "\xa0", 3).encode()),
    "a closing line": lambda text: text + "----- end -----\n",
    "text after column 80": lambda text: text.replace("\n", " image.fits, ra,dec by Müller\n"),
    "a record commented out with !": lambda text: text + "!" + MIXED[0][1:].replace("21.4", "22.4"),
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
        (b"PK\x03\x04" + bytes(50), "zip archive cannot be read"),
        (b"\x01\x00\x00\x00\x00" * 100, "binary data"),
        ('[{"obs": 1}]', "this is JSON"),
        ("version =   2\nerrmod  = 'vfcc17'\nEND_OF_HEADER\n! Object   Obser\n", "OrbFit .rwo file"),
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


@pytest.mark.parametrize("block_bytes", [77, 150, 1000])
@pytest.mark.parametrize("format_name", CLEAN)
def test_a_quoted_printable_mail(monkeypatch, format_name, block_bytes):
    clean, _ = read(CLEAN[format_name])
    body = quopri.encodestring(CLEAN[format_name].replace("\n", "   \n").encode(), quotetabs=True)
    monkeypatch.setattr("kilink.astrometry.formats.sources.BLOCK_BYTES", block_bytes)
    assert_same(read(b"Subject: a=b\nContent-Transfer-Encoding: quoted-printable\n\n" + body)[0], clean)


@pytest.mark.parametrize("format_name", CLEAN)
def test_any_format_may_be_quoted(format_name):
    assert_same(read(textwrap.indent(CLEAN[format_name], "> "), strict=True)[0], read(CLEAN[format_name])[0])


@pytest.mark.parametrize("start", ["", CLEAN["obs80"], CLEAN["csv"], "<ades>\n"])
@pytest.mark.parametrize("filler", ["\n", "# nothing\n", "words " * 50 + "\n"], ids=len)
def test_endless_text_with_no_observation_is_given_up(monkeypatch, start, filler):
    monkeypatch.setattr(limits, "BARREN_LINES", 1000)
    monkeypatch.setattr(limits, "BARREN_BYTES", 100_000)
    log = FileLog(ReadReport(), "endless", strict=False)
    blocks = chain([(start + filler).encode()], repeat(filler.encode() * 100))
    with pytest.raises(KilinkError, match=r"endless:\d+: gave up .* 1,000 lines"):
        read_file(blocks, log, Detections(keep_records=False), ReadOptions())
    assert log.report.lines < 2000


def test_observations_make_up_for_the_text_between_them(monkeypatch):
    monkeypatch.setattr(limits, "BARREN_LINES", 100)
    monkeypatch.setattr("kilink.astrometry.formats.sources.BLOCK_BYTES", 200)
    lines = [record(f"     a{k}") + "\n# note" * 50 for k in range(20)]
    assert read(lines)[1].observations == 20
