import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kilink.astrometry.designations import designation, pack, unpack

# From the MPC's description of packed designations.
EXAMPLES = {
    "03202       ": "(3202)",
    "A0345       ": "(100345)",
    "a0017       ": "(360017)",
    "~000z       ": "(620061)",
    "~AZaz       ": "(3140113)",
    "     J95X00A": "1995 XA",
    "     J98SA8Q": "1998 SQ108",
    "     K07Tf8A": "2007 TA418",
    "     J04O00A": "A904 OA",
    "     PLS2040": "2040 P-L",
    "     T1S3138": "3138 T-1",
    "     K26Cz9Z": "2026 CZ619",
    "     _QC0000": "2026 CA620",
    "     _QCzzzz": "2026 CL591673",
    "    CJ95A010": "C/1995 A1",
    "    PJ94P01b": "P/1994 P1-B",
    "    CK88AA30": "C/2088 A103",
    "    PK23B00A": "P/2023 BA",
    "0001P       ": "1P",
    "0073P     bc": "73P-BC",
    "J013S       ": "Jupiter XIII",
    "    SK20J010": "S/2020 J 1",
}


@pytest.mark.parametrize(("columns", "readable"), EXAMPLES.items())
def test_both_directions(columns, readable):
    assert unpack(columns)[0] == readable
    assert pack(readable) == columns
    assert designation(columns.strip())[0] == readable


@pytest.mark.parametrize(
    "name", ["t000123", "P10r3qB", "A11Ey4K", "K16I34D", "k16r34d", "L00Wc3E", "ZTF0Ep4", "Censored"]
)
def test_tracklet_names_are_no_designations(name):
    assert unpack(name.rjust(12)) is None and unpack(name.ljust(12)) is None


@settings(derandomize=True, database=None)
@given(st.integers(1, 15_396_335), st.integers(2000, 2061), st.integers(1, 591_672))
def test_round_trips(number, year, cycle):
    for readable in (f"({number})", f"{year} RJ{cycle}"):
        assert unpack(pack(readable))[0] == readable


def test_against_project_pluto(shared_data):
    lines = (shared_data / "formats" / "lunar" / "test_des.txt").read_text().splitlines()
    cases = [line for line in lines if line[:1] not in ("#", "") and line[13:15] != " 6"]
    assert len(cases) > 50
    for line in cases:
        expected = None if line[13:15] == "-1" else line[16:].split(" = ")[0].replace("210", "CCX")
        expected = {"1827 RJ19": "A827 RJ19"}.get(expected, expected)  # the MPC's spelling before 1925
        assert (unpack(line[:12]) or [None])[0] == expected, line
