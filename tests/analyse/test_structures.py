"""R0 of random compartment structures, against matrices that are built along with the equations."""

import pytest
from pytest import approx

import hamc
from epidemics import random_epidemic


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 148, 206, 208, 289])
def test_r0_of_a_random_structure(seed, monkeypatch):
    monkeypatch.setattr("hamc._analyse.analyse.attempt", lambda *_: None)
    monkeypatch.setattr("hamc._analyse.analyse.with_equilibria", lambda found, *_: found)
    text, r0 = random_epidemic(seed)
    assert approx(r0, rel=1e-9) == hamc.parse(text).analyse().R0


def test_a_total_is_held_though_its_rates_differ_much_in_size():
    """The values are from LSODA, run to t = 2e4 at order 1."""
    endemic = hamc.parse(random_epidemic(114)[0]).analyse().equilibria[1]
    expected = [6.96204639, 3.13863046, 43.60282009, 0.84456562, 5.45193744]
    assert endemic.stable and list(endemic.state.values()) == approx(expected)


def test_a_search_that_strays_to_huge_values(monkeypatch):
    for module in ("analyse", "listing", "survey"):
        monkeypatch.setattr(f"hamc._analyse.{module}.attempt", lambda *_: None)
    (family,) = hamc.parse(random_epidemic(0)[0]).analyse().equilibria
    assert family.disease_free and not family.isolated
