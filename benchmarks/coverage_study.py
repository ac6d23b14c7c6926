"""How often the 95 % intervals hold the truth, over simulated outbreaks.

`python benchmarks/coverage_study.py` rewrites the table in docs/intervals.md.
"""

import sys
import warnings
from pathlib import Path

import numpy as np

import hamc

MODEL = """
S' = -beta*S*I/N
I' = beta*S*I/N - gamma*I
C' = beta*S*I/N
R0 = beta/gamma
S(0) = N - I0
I(0) = I0
C(0) = 0
N = 100000
I0 = 200
beta = 0.3
gamma = 0.15
"""
FITTED, DAYS, AHEAD = ["beta", "gamma", "I0"], 56, 14
SAMPLES = 200  # of each bootstrap
COLUMNS = "beta", "gamma", "I0", "R0", "Forecast curve", "New observation"

NOISES = {
    "squares": lambda generator, mean: generator.normal(mean, 0.03 * mean.max()),
    "lognormal": lambda generator, mean: mean * generator.lognormal(0, 0.15, len(mean)),
    "poisson": lambda generator, mean: generator.poisson(mean),
    "negbin": lambda generator, mean: generator.negative_binomial(30, 30 / (30 + mean)),
}
CASES = (*NOISES, "squares, two columns", "poisson, running total", "negbin, bootstrap")


def outbreak(model, case, rows, generator):
    """Whether each of COLUMNS is covered, in one outbreak that is seen until past its peak."""
    loss, _, variant = case.partition(", ")
    step = DAYS / rows
    t = step * np.arange(rows + np.ceil(AHEAD / step - 1e-9) + 1)
    true = model.solve(t)
    mean = np.diff(true["C"])
    new = NOISES[loss](generator, mean)
    data, observe = {"t": t[1 : rows + 1], "new": new[:rows]}, {"increase(C)": "new"}
    if variant == "two columns":  # the second is over ten times as noisy
        data["ill"] = generator.normal(true["I"][1 : rows + 1], 0.4 * mean.max())
        observe["I"] = "ill"
    if variant == "running total":
        data = {"t": t[: rows + 1], "total": np.cumsum([0, *new[:rows]])}
        observe = {"increase(C)": "increase(total)"}
    start = {name: model.params[name] * generator.uniform(0.8, 1.25) for name in FITTED}
    method = "bootstrap" if variant == "bootstrap" else "profile"
    options = {"params": start, "loss": loss, "show": "R0", "progress": False, "starts": 1}
    fit = model.fit(data, FITTED, observe, samples=SAMPLES, **options)
    band = fit.forecast(AHEAD, method=method)["increase(C)"]
    intervals = [*fit.intervals(method=method).values(), fit.derived(method=method)["R0"].interval]
    intervals += [(band.low[-1], band.high[-1]), (band.new_low[-1], band.new_high[-1])]
    truths = [*(model.params[name] for name in FITTED), true["R0"][0], mean[-1], new[-1]]
    return [low <= truth <= high for truth, (low, high) in zip(truths, intervals, strict=True)]


def coverage(case, rows, outbreaks):
    model, generator = hamc.parse(MODEL), np.random.default_rng([CASES.index(case), rows])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hamc.HamcWarning)  # every outbreak counts, warned or not
        return np.mean([outbreak(model, case, rows, generator) for _ in range(outbreaks)], axis=0)


def main(outbreaks=None):
    lines = [f"| Loss | Rows | {' | '.join(COLUMNS)} |", "|---" * (2 + len(COLUMNS)) + "|"]
    for case in CASES:
        for rows in (10, 60):
            shares = coverage(case, rows, int(outbreaks or (150 if "bootstrap" in case else 300)))
            lines.append(f"| {case} | {rows} | {' | '.join(f'{100 * s:.1f}' for s in shares)} |")
            print(lines[-1], flush=True)
    if outbreaks is None:
        page = Path(__file__).parent.parent / "docs" / "intervals.md"
        mark = "<!-- written by benchmarks/coverage_study.py -->"
        before, _, after = page.read_text().split(mark)
        page.write_text("\n".join([before + mark, *lines, mark + after]))


if __name__ == "__main__":
    main(*sys.argv[1:])
