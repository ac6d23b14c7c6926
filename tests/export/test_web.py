"""The page, in a real browser. Building one is slow, so these tests share it."""

import io
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hamc
from browser import CHROMIUM, opened_tab
from hamc._build import toolchain
from hamc._export.web import _slider, _with_r0

REMARK = "<img src=x onerror=\"document.title='taken'\"></script> & {{ 1 }}"
TEXT = f"""
D^alpha S = mu*(1 - S) - beta*(1 - cut)*S*I
D^alpha I = beta*(1 - cut)*S*I - (gamma + mu)*I
clock' = 1 + spin*cos(spin*t) + boom*clock^2
S(0) = 0.99; I(0) = 0.01; clock(0) = 0
cases = beta*S*I
alpha = 0.9
beta = 0.6  # {REMARK}
cut = 0; gamma = 0.2; mu = 0.01; spin = 0; boom = 0
scenario masks: cut = 0.4
"""
MODEL = hamc.parse(TEXT)
IDLE = "document.body.ariaBusy === 'false' && !isBusy"
needs_browser = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    folder = tmp_path_factory.mktemp("page")
    MODEL.export(folder, web=True)
    return folder / "index.html"


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with opened_tab(tmp_path_factory.mktemp("profile")) as tab:
        yield tab


@pytest.fixture
def tab(browser, page):
    browser.open(page.as_uri() + "#view.end=50&view.seriesEnd=20")
    browser.until(IDLE)
    return browser


def enter(tab, name, value):
    tab.value(
        f"box('{name}').value = {value};"
        f"box('{name}').dispatchEvent(new Event('input', {{bubbles: true}}))"
    )


def downloaded(tab, part):
    tab.until(IDLE)
    text = tab.value(
        "new Promise((go) => { const make = URL.createObjectURL;"
        " URL.createObjectURL = (file) => (URL.createObjectURL = make, go(file.text()), '#');"
        " HTMLAnchorElement.prototype.click = () => {};"
        f" document.querySelector('#{part} .download').click(); }})"
    )
    return np.genfromtxt(io.StringIO(text), delimiter=",", names=True)


def words(tab, selector):
    return tab.value(f"document.querySelector('{selector}').textContent")


def test_the_page_is_one_small_file(page):
    text = page.read_text()
    assert len(text.encode()) < 1_000_000
    assert not re.search(r"https?:|<link|<img", text)
    assert "<mfrac>" in text


@needs_browser
def test_a_slider_moved_by_keys_gives_the_values_of_solve(tab):
    tab.value("box('beta').nextElementSibling.focus()")
    for _ in range(5):
        tab.press("ArrowRight", 39)
    table = downloaded(tab, "solution")
    true = MODEL.solve(table["t"], {"beta": 0.65})
    assert table["t"][-1] == 50
    for name in ("S", "I", "cases"):
        assert_allclose(table[name], true[name], 1e-9)
    assert words(tab, "#r0") == f"= {0.65 / 0.21:.5g}"

    tab.value("document.querySelector('#solution svg').focus()")
    tab.press("Home", 36)
    tab.press("PageUp", 33)
    shown = tab.value(
        "[...document.querySelectorAll('#solution .legend output')].map(x => +x.value)"
    )
    assert_allclose(shown[:3], [2.5, true["S"][20], true["I"][20]], 1e-5)


@needs_browser
def test_the_series_is_shaded_where_it_leaves_the_solution(tab):
    enter(tab, "view.order", 6)
    enter(tab, "view.hbar", -0.9)
    table = downloaded(tab, "series")
    t, sums = table["t"], MODEL.series(6)(table["t"], hbar=-0.9, rtol=0).y
    assert_allclose([table[name] for name in MODEL.states], sums, 1e-10)
    true = MODEL.solve(t).y
    is_off = (abs(sums - true) > 1e-4 * np.maximum.accumulate(abs(true), axis=1)).any(axis=0)
    assert float(words(tab, "#trusted")) == pytest.approx(t[is_off.argmax() - 1], rel=5e-3)
    assert tab.value("document.querySelectorAll('#series .untrusted').length") == 1


@needs_browser
def test_a_scenario_and_a_choice_of_states_come_back_from_the_address(tab):
    tab.value(
        "choices[0].click(); $('scenario').value = 'masks';"
        "$('scenario').dispatchEvent(new Event('input', {bubbles: true}))"
    )
    tab.until("location.hash.includes('cut=0.4')")
    tab.open(tab.value("location.href") + "&<b>=1")
    table = downloaded(tab, "solution")
    assert_allclose(table["I"], MODEL.solve(table["t"], MODEL.scenarios["masks"])["I"], 1e-9)
    assert tab.value("[$('scenario').value, chosen()]") == ["masks", [1, 2]]
    assert "<b>=1, which is not used" in words(tab, "#solution .warnings")


@needs_browser
def test_failures_are_told_and_a_slow_solve_gives_way(tab):
    enter(tab, "boom", 1)  # clock = tan(t)
    assert np.isnan(downloaded(tab, "solution")["clock"][-1])
    assert re.search(r"t = 1\.5708 on, for clock: .* blows up", words(tab, "#solution .warnings"))
    enter(tab, "boom", 0)
    enter(tab, "alpha", 3)
    assert np.isnan(downloaded(tab, "solution")["S"]).all()
    assert "No solution: an order" in words(tab, "#solution .warnings")
    enter(tab, "alpha", 0.9)
    enter(tab, "spin", 1e7)
    enter(tab, "spin", 0)
    assert downloaded(tab, "solution")["clock"][-1] == pytest.approx(50)


@needs_browser
def test_text_stays_text_and_the_page_fits_a_phone(tab):
    assert REMARK in words(tab, "#settings")
    assert tab.value("document.images.length") == 0
    asked = [e["params"]["request"]["url"] for e in tab.events if "request" in e["params"]]
    assert all(url.startswith(("file:", "blob:")) for url in asked)
    size = {"width": 360, "height": 700, "deviceScaleFactor": 1, "mobile": True}
    tab.send("Emulation.setDeviceMetricsOverride", **size)
    assert tab.value("document.documentElement.scrollWidth") == 360


@pytest.mark.parametrize(
    ("name", "low", "high"),
    [("a", 0.05, 1), ("b", 0.05, 2), ("c", 0.05, 1), ("p", 0, 1), ("k", 0, 6), ("d", -9, 0)],
)
def test_the_ranges_of_sliders(name, low, high):
    model = hamc.parse(
        "D_CF^a x = -k*(1 - p)*x; D^b y + D^c y = d*y; x(0) = y(0) = 1; y'(0) = 0\n"
        "a = 0.8; b = 1.5; c = 0.5; p = 0.9; k = 2; d = -3"
    )
    setting = _slider(model._compiled.program, name, [("baseline", {})])
    assert (setting.low, setting.high) == (low, high)


def test_a_formula_of_r0_names_the_values_that_it_relies_on():
    model = hamc.parse(
        "S' = -b*S*I - v*S; I' = b*S*I - (g + d)*I; R' = g*I + v*S\n"
        "S(0) = 0.9; I(0) = 0.1; R(0) = 0; b = 2; g = 1; d = 0; v = 0"
    )
    fixed = dict(_with_r0(model._compiled)[1]["fixed"])
    assert fixed == {"v": 0, "S(0)": 0.9, "I(0)": 0.1, "R(0)": 0}  # the total, 1, is put in


def test_without_ziglang_the_error_names_the_extra(sir, tmp_path, monkeypatch):
    monkeypatch.setattr(toolchain, "_zig", list)
    with pytest.raises(hamc.HamcError, match=r"hamc\[cc\]"):
        sir.export(tmp_path / "page", web=True)
    assert not (tmp_path / "page").exists()
