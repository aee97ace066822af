"""The judge's sums, against a list of every account."""

from itertools import combinations

import numpy as np
import pytest

from kilink.evidence.score import Accounts, link_chances
from kilink.fitting.arcs import ORBIT


def every_account(log_odds):
    """Each is its bodies and its odds."""
    for count in range(5):
        for bodies in combinations(log_odds, count):
            if all(a & b == 0 for a, b in combinations(bodies, 2)):
                yield bodies, np.exp(sum(log_odds[body] for body in bodies))


@pytest.mark.parametrize("seed", range(10))
def test_the_odds_against_a_claim_are_those_of_the_accounts_that_part_it(seed):
    random, claim, everyone = np.random.default_rng(seed), 0b111, 2**9 - 1
    bodies = [
        claim,
        0b1111,
        *(int(sum(2 ** random.choice(9, random.integers(2, 5), False))) for _ in range(16)),
    ]
    log_odds = dict(zip(bodies, random.normal(1.0, 3.0, len(bodies)), strict=True))
    accounts = dict(every_account(log_odds))
    rivals = {own: odds for own, odds in accounts.items() if all(body & claim != claim for body in own)}
    upheld = sum(accounts.values()) - sum(rivals.values())

    whole, against = Accounts(log_odds).of(everyone), Accounts(log_odds).against(claim, everyone)
    assert np.exp(whole.total) == pytest.approx(sum(accounts.values()))
    assert set(whole.bodies) == set(max(accounts, key=accounts.get))
    assert np.exp(against.total) == pytest.approx(sum(rivals.values()) / upheld)
    assert np.exp(against.best) == pytest.approx(max(rivals.values()) / upheld)
    assert set(against.bodies) == set(max(rivals, key=rivals.get))


def test_a_long_link_with_huge_odds_is_summed():
    link = 2**4000 - 1
    against = Accounts({link: 50_000.0, link - 1: 49_990.0}).against(link, link)
    assert against.total == pytest.approx(-10.0)


def test_a_link_has_the_risks_that_its_search_saw_unless_the_judge_saw_more():
    orbits = np.zeros(2, ORBIT)
    orbits["support"], orbits["anchor"], orbits["weakest"] = np.log([50, 20, 100])
    orbits["rival"] = -np.inf, np.log(0.25)
    assert link_chances(orbits) == pytest.approx([0.011 / 1.011, 0.2])
