"""Dated tables, data, windows, forecasts and saved models share one calendar."""

import datetime
import json
import pickle
import random

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hamc
from hamc._compiled import Compiled

MAY = datetime.date(2022, 5, 1)
LINE = "x' = k; x(0) = 0; k = 1\n"
# The table's value is the number of days since 1 May.
DRIVEN = 'x\' = k*ramp; x(0) = 0; k = 1\nramp = linear(t, "ramp.csv", "v")\n'


def dated(days, values, name="v"):
    rows = zip(days, values, strict=True)
    return f"date,{name}\n" + "".join(f"{MAY + datetime.timedelta(d)},{v}\n" for d, v in rows)


@pytest.fixture
def driven(write):
    write(dated([0, 100], [0, 100]), "ramp.csv")
    return lambda before="": hamc.load(write(before + DRIVEN))


@pytest.fixture
def counts(write):
    """Of x with k = 2, if it starts on 11 May."""
    days = list(range(14, 24))
    return write(dated(days, [day**2 - 100.0 for day in days], "x"), "counts.csv")


def test_tables_with_any_first_dates_agree_on_each_day(write):
    generator = random.Random(0)
    for unit, length in (("", 1), (" in weeks", 7), (" in hours", 1 / 24), (None, 1)):
        firsts = [generator.randrange(30) for _ in "ab"]
        for name, first in zip("ab", firsts, strict=True):
            write(dated([first, 200], [first, 200]), f"{name}.csv")
        zero = min(firsts) if unit is None else generator.randrange(30)
        text = "" if unit is None else f"origin {MAY + datetime.timedelta(zero)}{unit}\n"
        text += 'a = linear(t, "a.csv", "v"); b = linear(t, "b.csv", "v")\nx\' = a + b; x(0) = 0'
        found = pickle.loads(pickle.dumps(hamc.load(write(text)))).solve(35 / length)
        assert_allclose([found["a"], found["b"]], zero + 35)


def test_the_origin_is_the_date_of_the_start(write, driven):
    text = "origin 2022-05-11T12:00\n" + DRIVEN.replace("x(0)", "x(50)")
    model = hamc.load(write(text))
    assert_allclose(model.solve(52)["ramp"], 12.5)
    assert "2022-05-11T12:00" in model.latex()


@pytest.mark.parametrize(
    ("before", "options"),
    [
        ("", {"origin": "2022-05-11"}),
        ("origin 2022-05-11\n", {}),
        ("origin 2022-05-02 # overridden\n", {"origin": "2022-05-11"}),
        ("", {"origin": "fit"}),
    ],
)
def test_a_fit_places_the_tables_and_saves_its_origin(driven, counts, tmp_path, before, options):
    fit = driven(before).fit(counts, "k", "x", **options)
    assert fit.params == {"k": pytest.approx(2, rel=1e-5)}
    assert fit.forecast(1)["x"].estimate == pytest.approx([24**2 - 100], rel=1e-5)
    fit.save(tmp_path / "saved.ham")
    saved = hamc.load(tmp_path / "saved.ham")
    assert saved.text.count("origin ") == 1 and saved.params.keys() == {"k", "x(0)"}
    assert_allclose(saved.solve(5)["x"], 125, 1e-5)
    assert saved.fit(counts, "k", "x").origin == fit.origin


def test_without_a_statement_the_data_give_the_origin(driven, write):
    days = list(range(10, 16))
    data = write(dated(days, [day**2 - 100.0 for day in days], "x"), "d.csv")
    fit = driven().fit(data, "k", "x")
    assert (fit.origin, fit.params["k"]) == ("2022-05-11", pytest.approx(2))


def test_the_tables_take_the_unit_of_a_fit(driven, counts):
    fit = driven().fit(counts, "k", "x", origin="2022-05-11", time_unit="weeks")
    assert fit.params["k"] == pytest.approx(14)
    assert "origin 2022-05-11 in weeks\n" in fit.model.text


@pytest.mark.parametrize(("unit", "last"), [("", "2022-05-05"), (" in weeks", "2022-05-29")])
def test_plain_times_borrow_the_calendar(unit, last):
    model, t = hamc.parse(f"origin 2022-05-01{unit}\n{LINE}"), np.arange(1.0, 7)
    since, until = (MAY + datetime.timedelta(n * (7 if unit else 1)) for n in (2, 3))
    fit = model.fit((t, 3 * t), "k", "x", since=since, until=str(until))
    assert fit.t.tolist() == [2, 3]
    assert fit.forecast(1).dates == [last]


def test_a_numeric_origin_is_saved():
    data = {"year": [1991, 1992, 1993], "x": [2, 4, 6]}
    saved = hamc.parse(LINE).fit(data, "k", "x", origin=1990).model
    assert saved.text.endswith("origin 1990\n")
    assert saved.fit(data, "k", "x").t.tolist() == [1, 2, 3]


def test_the_comment_of_earlier_versions(write):
    data = write(dated([7, 14, 21], [2, 4, 6], "x"), "d.csv")
    remark = "# t = 0 is 2022-05-01, and t is in weeks\n"
    fit = hamc.parse(remark + LINE).fit(data, "k", "x")
    assert fit.t.tolist() == [1, 2, 3]
    assert fit.model.text.startswith("origin 2022-05-01 in weeks\nx'")
    imported = hamc.parse(f"{remark}# Imported from a.xml (SBML Level 3 Version 2).\n{LINE}")
    assert imported._compiled.clock.origin is None
    with pytest.warns(hamc.HamcWarning, match="line 2: this comment sets the origin only"):
        assert hamc.parse(LINE + remark)._compiled.clock.origin is None


def test_tables_in_earlier_pickles_keep_their_times():
    inputs = json.dumps({"ramp.csv\nv": [[0, 0], [100, 100]]})
    assert_allclose(hamc.Model(Compiled(DRIVEN, "old", inputs=inputs)).solve(4)["x"], 8)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("origin 2023-01-01\n" + DRIVEN, "ends before the origin"),
        ("origin 2022-05-01 in weeks\n" + DRIVEN.replace("(t,", "(7*t,"), "count in weeks"),
        ("# t = 0 is 2022-05-03, and t is in days\n" + DRIVEN, "Fit the model again"),
        (DRIVEN.replace("x(0)", "x(5)"), "2022-05-01 in the tables is t = 0"),
        ("origin 1990\n" + DRIVEN, "the start has no date"),
        ("origin = 2022-05-01\n" + LINE, "leave out the `=`"),
    ],
)
def test_a_doubtful_calendar_is_said_at_each_load(write, driven, text, said):
    for _ in range(2):
        with pytest.warns(hamc.HamcWarning, match=said):
            hamc.load(write(text)).solve(6)


def test_an_origin_that_does_not_suit_the_data_is_said(write):
    data = write(dated([0, 1, 2], [0, 2, 4], "x"), "d.csv")
    with pytest.warns(hamc.HamcWarning, match="`origin 1990` is not used"):
        hamc.parse("origin 1990\n" + LINE).fit(data, "k", "x")
    model, weeks = hamc.parse("origin 2022-05-01\n" + LINE), {"week": [1, 2, 3], "x": [1, 2, 3]}
    with pytest.warns(hamc.HamcWarning, match="'week' is taken as the model's own time"):
        assert model.fit(weeks, "k", "x").t.tolist() == [1, 2, 3]
    assert model.fit(weeks, "k", "x", time_unit="days").t.tolist() == [7, 14, 21]
    with pytest.warns(hamc.HamcWarning, match="give --origin 0"):
        assert "origin 2022-05-01" in model.fit(weeks, "k", "x", origin=0).model.text


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("origin 01/03/2021", "year first"),
        ("origin 2021-02-30", "must be a date"),
        ("origin 2021-03-01 in moons", "no unit of time"),
        ("origin 2021-03-01; origin 2021-03-02", "given twice"),
    ],
)
def test_a_bad_origin(line, said):
    with pytest.raises(hamc.InputError, match=f"<model>:2:.*{said}"):
        hamc.parse(LINE + line)


def test_origin_is_still_a_free_name():
    assert_allclose(hamc.parse("origin' = 2; origin(0) = 1").solve(1)["origin"], 3)
    text = "origin 2022-05-01\norigin = 5\nx' = (1 +\norigin -2\n); x(0) = 0"
    assert_allclose(hamc.parse(text).solve(1)["x"], 4)


@pytest.mark.filterwarnings("ignore:R0 is that of")
def test_r0_reads_a_table_at_the_origin_of_the_fit(write):
    write(dated([0, 5, 100], [1, 3, 3]), "c.csv")
    text = 'S\' = -new; I\' = new - I; new = b*linear(t, "c.csv", "v")*S*I\n'
    model = hamc.load(write(text + "S(0) = 0.999; I(0) = 0.001; b = 0.6"))
    ill = model.solve(0)["I"]
    true = hamc.parse(model.text.replace('linear(t, "c.csv", "v")', "3")).solve(range(1, 9))["I"]
    data = write(dated(range(20, 29), [*ill, *true], "I"), "d.csv")
    assert model.fit(data, "b", "I", show="R0").derived()["R0"].estimate == pytest.approx(1.8, 2e-3)
    with pytest.warns(hamc.HamcWarning, match="R0 takes the tables' values at the first row"):
        model.fit(data, "b", "I", show="R0", origin="fit", since="2022-05-23")
