"""An argument of a fit is used, or a warning says that it is not."""

import warnings

import numpy as np
import pytest

import hamc

T = np.arange(1.0, 7)
DATA = {"t": T, "y": 1 + 2 * T}
TWICE = {"t": np.repeat(T, 2), "y": np.repeat(0.5 + T, 2), "w": np.arange(1.0, 13)}
DATED = {"date": [f"2020-03-0{n + 1}" for n in range(6)], "y": 2 * T - 1}


@pytest.mark.parametrize(
    ("data", "options", "said"),
    [
        (DATA, {"seed": 3, "starts": 1}, "seed is not used"),
        (DATA, {"loss": {None: "poisson", "y": "squares"}}, "poisson is not used"),
        (DATA, {"weights": {"y": 2, "Y": 3}}, "given 2 and 3. The last"),
        (DATA, {"sheet": "a"}, "`sheet` is not used"),
        (DATA, {"period": 2}, "does not affect the fit"),
        (DATED, {"date_order": "dmy"}, "--date-order dmy is not used"),
        (TWICE, {"repeats": "sum", "weights": "w"}, "'w' from the first row of each time"),
    ],
)
def test_an_argument_without_effect(line, data, options, said):
    with pytest.warns(hamc.HamcWarning, match=said):
        assert line.fit(data, "b", "y", **options).params["b"] == pytest.approx(2)


def test_bounds_that_an_order_cannot_have():
    model = hamc.parse("D^a x = -x; x(0) = 1; a = 0.9")
    data = T, model.solve(T, {"a": 0.7})["x"]
    assert model.fit(data, "a", "x", bounds={"a": (0, 1)}).params["a"] == pytest.approx(0.7)
    with pytest.warns(hamc.HamcWarning, match="bounds of a are narrowed.*0.5 to 1"):
        model.fit(data, "a", "x", bounds={"a": (0.5, 1.5)})


@pytest.mark.parametrize(("order", "edge"), [("a", "0.01"), ("(1 - a)", "0.99")])
def test_a_bound_at_order_zero_is_named_where_it_stops_a_search(order, edge):
    model, said = hamc.parse(f"D^{order} x = -x; x(0) = 1; a = 0.5"), f"a reaches {edge}, where"
    with warnings.catch_warnings(action="ignore"):  # x is 1/2 for all t > 0 only at order 0
        flat = model.fit((T, np.full(len(T), 0.5)), "a", "x", bounds={"a": (0, 1)})
        noisy = T, model.solve(T)["x"] / 2 + 0.35 + 0.2 * (-1) ** np.arange(len(T))
        vague = model.fit(noisy, "a", "x", bounds={"a": (0, 1)})
    assert any(said in note for note in flat.notes) and not vague.on_bound
    with pytest.warns(hamc.HamcWarning, match=said):
        vague.intervals()


def test_small_counts_with_absent_zeros_are_no_poor_fit(line):
    counts = np.random.default_rng(1).poisson(1.2, 60)
    days = np.flatnonzero(counts) + 1
    data, window = {"t": days, "n": counts[days - 1]}, {"since": 1, "until": 60}
    fit = line.fit(data, "b", {"increase(y)": "n"}, loss="poisson", missing="zero", **window)
    assert (fit.params["b"], fit.notes) == (pytest.approx(counts.mean()), ())
