"""Fits to noisy data beside SciPy's, and a long file beside pandas."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

import hamc
import peers
from hamc._data.observations import Request, read_observations
from hamc._data.reading import Reading
from harness import EXAMPLES, Row, error, race

# Ebola with hospitals and burials, and an order for each compartment.
EIGHT_ORDERS = """
D^aS S = birth*N - force*S - death*S
D^aE E = force*S - (sigma + death)*E
D^aI I = sigma*E - (heal + die + admit + death)*I
D^aR R = heal*I + discharge*H - (clear + death)*R
D^aL L = die*I - (bury + decay)*L
D^aH H = admit*I - (discharge + lose + death)*H
D^aB B = bury*L + lose*H - decay*B
D^aC C = clear*R - death*C
N = S + E + I + R + L + H + B + C
force = (0.14*I + 0.3*H + 0.4*L + 0.2*R)/N
cases = I + R + L + H + B + C
S(0) = 18000
I(0) = 15
birth = 0.012
death = 0.01
sigma = 1/11
heal = 0.1
die = 0.1
admit = 0.2
discharge = 0.2
lose = 0.2
clear = 1/30
bury = 0.5
decay = 0.014
""" + "".join([*(f"{s}(0) = 0\n" for s in "ERLHBC"), *(f"a{s} = 0.95\n" for s in "SEIRLHBC")])
# Protection and quarantine, with cures that quicken and deaths that slow.
QUARANTINE = """
D^aS S = -protect*S - beta*S*I/N
D^aE E = beta*S*I/N - sigma*E
D^aI I = sigma*E - isolate*I
D^aQ Q = isolate*I - (cure + death)*Q
D^aR R = cure*Q
D^aD D = death*Q
cure = c0*(1 - exp(-c1*t))
death = m0*exp(-m1*t)
S(0) = N; E(0) = 50; I(0) = 30; Q(0) = 30; R(0) = 0; D(0) = 0; N = 5e6
protect = 0.18; beta = 1.8; sigma = 0.3; isolate = 0.1; c0 = 0.03; c1 = 0.06; m0 = 0.01; m1 = 0.03
aS = 0.9; aE = 0.95; aI = 0.9; aQ = 0.85; aR = 0.8; aD = 0.9
"""


def compared(work, peer, ours, theirs, target, rounds=9):
    """Each call gives its sum of squares. The errors are their excesses over the lower one."""
    with warnings.catch_warnings(action="ignore", category=hamc.HamcWarning):
        sums, seconds = np.array([ours(), theirs()]), race(ours, theirs, rounds=rounds)
    return Row(work, peer, *seconds, target, *(sums / sums.min() - 1))


def school():
    model, solve = hamc.load(EXAMPLES / "school.ham"), peers.heyoka_sir(1e-11, (762.0, 1.0, 0.0))
    t, in_bed = np.loadtxt(EXAMPLES / "school.csv", delimiter=",", skiprows=1).T.copy()
    grid = np.append(0, t)

    def misfit(x):
        return solve(grid, (x[0] / 763, x[1]))[1, 1:] - in_bed

    yield compared(
        "`fit`, two rates to the school's 14 counts, from one start",
        "SciPy's `least_squares` around heyoka",
        lambda: model.fit((t, in_bed), ["beta", "gamma"], "I", starts=1).sse,
        lambda: 2 * least_squares(misfit, [1.5, 0.5], bounds=(0, np.inf)).cost,
        1.5,
    )


def three_orders():
    """The peer takes the fewest steps that keep its own error a hundredth of the noise."""
    model, t = hamc.load(EXAMPLES / "sir.ham"), np.arange(1.0, 41)
    start = {"alpha1": 0.8, "alpha2": 0.8, "alpha3": 0.9, "beta": 0.013, "gamma": 0.016}
    truth, first = np.array([0.9, 0.7, 0.8, 0.01, 0.02]), list(start.values())

    def solve(x, per_day):
        return peers.compiled_trapezoidal(x[:3], 40.0, 40 * per_day, *x[3:])[:, per_day::per_day]

    true = solve(truth, 500)
    per_day = next(n for n in range(1, 100) if error(solve(truth, n), true) < 1e-4)
    data = np.random.default_rng(0).normal(true, 0.01 * true.mean())
    bounds = [0.01, 0.01, 0.01, 0, 0], [1, 1, 1, np.inf, np.inf]

    def ours():
        shared = {"variance": "shared", "params": start, "starts": 1}
        return model.fit((t, *data), list(start), ["x", "y", "z"], **shared).sse

    def theirs():
        misfit = lambda x: (solve(x, per_day) - data).ravel()  # noqa: E731
        return 2 * least_squares(misfit, first, bounds=bounds, x_scale=first).cost

    work = "`fit`, three orders and two rates to data with 1 % noise, from one start"
    yield compared(work, "the same around the trapezoidal rule in Numba", ours, theirs, 3)


def eight_orders(rounds=3):
    """Running totals drift about the curve, and the valley of the loss is flat and curved."""
    model, t = hamc.parse(EIGHT_ORDERS), np.arange(2.0, 400, 2)
    names = [f"a{state}" for state in model.states]
    truth = dict(zip(names, (0.94, 1, 1, 1, 1, 1, 0.94, 0.8), strict=True))
    new = np.maximum(np.diff(model.solve(t, truth)["cases"], prepend=0), 0)
    data = np.random.default_rng(0).negative_binomial(3, 3 / (3 + new)).cumsum()

    def ours():
        bounds = dict.fromkeys(names, (0.5, 1))
        return model.fit((t, data), names, "cases", bounds=bounds, starts=1).sse

    def misfit(x):
        return model.solve(t, dict(zip(names, x, strict=True)))["cases"] - data

    def theirs():
        return 2 * least_squares(misfit, [0.95] * 8, bounds=(0.5, 1)).cost

    work = "`fit`, eight orders to noisy running totals, from one start"
    yield compared(work, "the same around hamc's `solve`", ours, theirs, 1, rounds)


def loose_forecast(rounds=1):
    """The data leave half of the parameters all but free, so the profiles have far to go."""
    model, t = hamc.parse(QUARANTINE), np.arange(1.0, 51)
    names = [name for name in model.params if name != "N" and "(" not in name]
    true = model.solve(t)
    data = [np.random.default_rng(0).normal(true[s], 0.006 * true[s].max()) for s in "QRD"]
    start = {name: 0.95 * model.params[name] for name in names}

    def fit():
        return model.fit((t, *data), names, "Q,R,D", params=start, progress=False)

    with warnings.catch_warnings(action="ignore", category=hamc.HamcWarning):
        seconds = race(lambda: fit().forecast(5), fit, rounds=rounds)
    yield Row("`fit --forecast`, 14 parameters and 3 columns", "the fit alone", *seconds, 0.1)


def long_file(days=1000, places=1000, rounds=3):
    dates = np.datetime64("2020-01-01") + np.arange(days)
    counts = np.random.default_rng(0).poisson(500, (days, places))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "long.csv")
        with path.open("w") as file:
            file.write("date,county,state,fips,cases,deaths\n")
            for date, row in zip(map(str, dates), counts.tolist(), strict=True):
                file.writelines(
                    f"{date},County {i},State {i % 50},{10000 + i},{n},{n // 50}\n"
                    for i, n in enumerate(row)
                )

        def ours():
            reading = Reading(where={"county": "County 7"})
            (series,) = read_observations(path, [Request("cases")], reading).series
            assert (series.values == counts[:, 7]).all()

        seconds = race(ours, lambda: pd.read_csv(path), rounds=rounds)
    yield Row(f"`--where` on {days * places:,} rows", "`pandas.read_csv`", *seconds, 1 / 3)


BENCHMARKS = school, three_orders, eight_orders, loose_forecast, long_file
