"""The paper's appendix data in exact arithmetic, its tables, and the published case of (4542) Mossotti."""

import json
import math
from fractions import Fraction

import numpy as np
import pytest
import sympy
from astropy import units
from astropy.coordinates import get_body_barycentric_posvel
from astropy.time import Time
from erfa import era00, ufunc

from examples import paper_tables, paper_tests
from examples.paper_tables import RHO1, RHO1_DOT, RHO2, RHO2_DOT, Z1, Z2
from kilink.constants import AU_KM, GM_SUN_AU3_DAY2
from kilink.integrals.elimination import g5_of
from kilink.integrals.laws import pair_of
from kilink.integrals.pipeline import diagnose, polynomials_of, solve_pair
from kilink.orbits.attributable import ATTRIBUTABLE, sighting_of, state_at_range
from kilink.orbits.elements import elements_of


def monic(coefficients):
    """From the constant term up, to the highest degree first."""
    return [term / coefficients[-1] for term in reversed(coefficients)]


@pytest.fixture(scope="module")
def derived():
    """q, p9 and p18 from the definitions of q1 … q9 alone, by SymPy's resultants."""
    q = {index: law.as_expr() for index, law in paper_tables.generators().items()}
    rates = sympy.solve([q[2], q[3]], [RHO1_DOT, RHO2_DOT])
    q = {index: sympy.expand(law.subs(rates)) for index, law in q.items()}

    def eliminate(law, *helpers):
        for helper, unknown in (*helpers, (q[1], RHO1)):
            law = sympy.resultant(law, helper, unknown)
        return sympy.Poly(law, RHO2)

    energy = q[7], Z1
    potential = sympy.resultant(q[4], *energy), Z2
    p9 = sympy.gcd(eliminate(q[5], energy, potential), eliminate(q[6], potential))
    p18 = max((factor for factor, _ in eliminate(q[9], (q[6], Z2)).factor_list()[1]), key=sympy.degree)
    exact = {
        name: [Fraction(c.p, c.q) for c in p.monic().all_coeffs()] for name, p in (("p9", p9), ("p18", p18))
    }
    conic = sympy.Poly(q[1], RHO1, RHO2)
    return exact | {"q": [conic.coeff_monomial(term) for term in (RHO1**2, RHO1, RHO2**2, RHO2, 1)]}


@pytest.fixture(scope="module")
def appendix():
    """As attributables. Multiplying the velocities by √GM turns μ = 1 into μ = GM."""
    ends, k = np.zeros(2, ATTRIBUTABLE), math.sqrt(GM_SUN_AU3_DAY2)
    _, e, e_dot, q, q_dot = (
        np.array(both, float) for both in zip(*paper_tables.appendix_sightings(), strict=True)
    )
    ends["direction"], ends["rate_rad_day"], ends["observer_au"], ends["observer_au_day"] = (
        e,
        k * e_dot,
        q,
        k * q_dot,
    )
    ends["mjd_tdb"] = 0.0, 90.0
    return ends


@pytest.mark.parametrize(("name", "degree"), [("p9", 9), ("p18", 18)])
def test_polynomials_equal_the_exact_ones(derived, appendix, name, degree):
    assert len(derived[name]) == degree + 1
    assert monic(paper_tables.kilink_polynomials()[name]) == derived[name]
    compiled = dict(zip(("q", "p9", "p18"), polynomials_of(*appendix), strict=True))[name]
    np.testing.assert_allclose(monic(compiled), np.array(derived[name], float), rtol=1e-11)
    roots = [float(x) for x in sympy.Poly(derived[name], RHO2).nroots(20) if x.is_real and x > 0]
    method = solve_pair(*appendix)[name]
    np.testing.assert_allclose(method["roots"][: method["root_count"]], roots, rtol=1e-10)


def test_conic_equals_the_exact_one(derived, appendix):
    exact = -math.sqrt(GM_SUN_AU3_DAY2) * np.array(derived["q"], float)  # J is c2 − c1
    np.testing.assert_allclose(diagnose(*appendix).conic, exact, rtol=1e-13)


def test_derivation_equals_the_reference_fractions(derived, shared_data):
    reference = json.loads((shared_data / "paper-appendix-exact.json").read_text())
    for name in ("p9", "p18"):
        assert derived[name] == list(map(Fraction, reference[name]))
    conic = pair_of(*paper_tables.appendix_sightings()).conic
    assert conic._asdict() == {term: Fraction(value) for term, value in reference["q"].items()}


def test_g5_is_in_the_groebner_basis():
    basis = paper_tables.graded_basis(paper_tables.generators(), (4, 5, 6, 7))
    g5 = g5_of(pair_of(*paper_tables.appendix_sightings()))
    element = sympy.Poly(RHO1 + sympy.Poly(g5[::-1], RHO2).as_expr()).clear_denoms(convert=True)[1]
    assert len(g5) == 9
    assert basis.contains(element.as_expr())


def test_tables_and_bases_agree_with_the_paper(capsys):
    assert paper_tables.main() == 0, capsys.readouterr().out


def test_the_example_of_tests_1_and_2_finds_the_true_range(capsys):
    truth, found = paper_tests.true_pair(1, sigma_arcsec=0.0)
    assert truth == pytest.approx(2.444, abs=0.001)
    assert [found["p9"][0], found["p18"][0]] == pytest.approx([2.456, 2.441], abs=0.002)
    paper_tests.main(draws=100)
    assert "weighted, rejects more false pairs than p9: yes." in capsys.readouterr().out


def pan_starrs(mjd_tt):
    """Heliocentric position and instantaneous velocity of station F51."""
    time = Time(mjd_tt, format="mjd", scale="tt")
    (earth, earth_v), (sun, sun_v) = (get_body_barycentric_posvel(body, time) for body in ("earth", "sun"))
    angle = era00(2400000.5, mjd_tt - 66.7 / 86400) + math.radians(203.74409)
    site = 6378.137 / AU_KM * np.array([0.936241 * math.cos(angle), 0.936241 * math.sin(angle), 0.351543])
    to_icrf = ufunc.c2i00b(2400000.5, mjd_tt).T
    return (
        (earth - sun).xyz.to_value(units.au) + to_icrf @ site,
        (earth_v - sun_v).xyz.to_value(units.au / units.day) + to_icrf @ np.cross([0, 0, 6.300387], site),
    )


def test_mossotti():
    """The figures are from Gronchi's review, arXiv:2111.02406."""
    ends = np.zeros(2, ATTRIBUTABLE)
    published = [
        (55679.52985, 4.127242, -0.094234, -0.00316982, 0.00064761),
        (56600.45442, 0.896144, 0.078622, -0.00364403, -0.00065882),
    ]
    for end, (mjd, alpha, delta, alpha_dot, delta_dot) in zip(ends, published, strict=True):
        end["direction"], end["rate_rad_day"] = ufunc.s2pv(alpha, delta, 1.0, alpha_dot, delta_dot, 0.0)
        end["mjd_tdb"], (end["observer_au"], end["observer_au_day"]) = mjd, pan_starrs(mjd)
    solutions = solve_pair(*ends)["p9"]["solutions"]
    best = solutions[abs(solutions["rho2_au"] - 2.1774).argmin()]
    assert (best["rho1_au"], best["rho2_au"]) == pytest.approx((1.8802, 2.1774), abs=5e-4)
    at_first = elements_of(state_at_range(sighting_of(ends[0]), best["rho1_au"], best["rho1_dot_au_day"]))
    assert at_first[:2] == pytest.approx((3.0306, 0.0644), abs=0.001)
    assert best["elements"][2:4] == pytest.approx([11.222, 104.80], abs=0.02)  # the same at both epochs
