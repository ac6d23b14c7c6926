"""A hard fit beside SciPy's, and a long file beside pandas."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

import hamc
from hamc._data.observations import Request, read_observations
from hamc._data.reading import Reading
from harness import Row, race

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


def eight_orders(rounds=3):
    """Running totals drift about the curve, and the valley of the loss is flat and curved."""
    model, t = hamc.parse(EIGHT_ORDERS), np.arange(2.0, 400, 2)
    names = [f"a{state}" for state in model.states]
    truth = dict(zip(names, (0.94, 1, 1, 1, 1, 1, 0.94, 0.8), strict=True))
    new = np.maximum(np.diff(model.solve(t, truth)["cases"], prepend=0), 0)
    data, found = np.random.default_rng(0).negative_binomial(3, 3 / (3 + new)).cumsum(), {}

    def ours():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", hamc.HamcWarning)
            bounds = dict.fromkeys(names, (0.5, 1))
            found["ours"] = model.fit((t, data), names, "cases", bounds=bounds, progress=False).sse

    def misfit(x):
        return model.solve(t, dict(zip(names, x, strict=True)))["cases"] - data

    def theirs():
        found["theirs"] = 2 * least_squares(misfit, [0.95] * 8, bounds=(0.5, 1)).cost

    seconds = race(ours, theirs, rounds=rounds)
    excesses = (found[who] / min(found.values()) - 1 for who in ("ours", "theirs"))
    work = "`fit`, eight orders (excess of the sum of squares)"
    yield Row(work, "SciPy's `least_squares` around `solve`", *seconds, 1, *excesses)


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


BENCHMARKS = eight_orders, long_file
