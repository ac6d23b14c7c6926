"""Work against precision on the corpus, and what other constants in the solver would make of it.

    python benchmarks/tuning.py [--published FOLDER] [NAME=VALUE[,NAME=VALUE] ...]

Each further argument is one variant of the solver, in which these #define lines have other values.
A heuristic is switched off by a value at which it never acts, such as STRETCH=1.
"""

import argparse
import re
import warnings
from itertools import groupby
from pathlib import Path
from unittest import mock

import numpy as np

import hamc
from corpus import cases
from hamc._codegen.core import Amalgam
from harness import race

TOLERANCES = 1e-4, 1e-7, 1e-10


def with_constants(variant):
    """Models that are first solved within this block get the variant's solver."""

    def edited(file):
        text = Amalgam()(file)
        for name, value in (pair.split("=") for pair in variant.split(",") if pair):
            text, count = re.subn(rf"(?m)^#define {name} .*$", f"#define {name} {value}", text)
            assert count or "solver" not in file, f"the solver has no constant {name}"
        return text

    return mock.patch("hamc._compiled.Amalgam", lambda: edited)


def completed(case):
    model = hamc.parse(case.text)
    true = model.solve(case.t, case.params, rtol=1e-13).y if case.true is None else case.true
    between = model.solve(np.union1d(case.t, np.linspace(*case.t[[0, -1]], 5000)), case.params).y
    return case._replace(true=true, peaks=np.abs(between[: len(true)]).max(axis=1) + 1e-300)


def solve(model, case, rtol):
    """The evaluations of f, the error in tolerances, and whether hamc failed or had a doubt."""
    try:
        found = model.solve(case.t, case.params, rtol=rtol)
    except hamc.ComputationError:
        return np.nan, 0, True
    is_trusted = found.status == "ok"
    errors = np.abs(found.y[: len(case.true)] - case.true).max(axis=1)
    wrong = (errors / case.peaks).max() / rtol if is_trusted else 0
    return found.stats["evaluations"], wrong, not is_trusted


def measure(corpus, variant, usual=None):
    """By case and tolerance: those three, and the time over that of the usual models."""
    with with_constants(variant):
        models = {case.text: hamc.parse(case.text) for case in corpus}
        found = np.array([[(*solve(models[c.text], c, r), 1) for r in TOLERANCES] for c in corpus])
    for case, rows in zip(corpus, found, strict=True):
        for rtol, row in zip(TOLERANCES, rows, strict=True):
            sides = [models, usual] if usual else [models]
            calls = [lambda m=m[case.text], c=case, r=rtol: solve(m, c, r) for m in sides]
            row[3] = (
                np.divide(*race(*calls, rounds=3, seconds=1e-3))
                if usual
                else race(*calls, rounds=3)[0]
            )
    return models, found


def mean(values):
    return np.exp(np.nanmean(np.log(values)))


def main(published, variants):
    warnings.simplefilter("ignore", hamc.HamcWarning)
    corpus = list(map(completed, cases(published)))
    usual, base = measure(corpus, "")
    print("| Problems | Count | rtol | Evaluations | Time in µs | Worst error ÷ rtol | Doubted |")
    print("|---" * 7 + "|")
    for group, members in groupby(range(len(corpus)), lambda k: corpus[k].group):
        for rtol, rows in zip(TOLERANCES, base[list(members)].swapaxes(0, 1), strict=True):
            work = f"{mean(rows[:, 0]):.0f} | {1e6 * mean(rows[:, 3]):.0f}"
            errors = f"{rows[:, 1].max():.2g} | {rows[:, 2].sum():.0f}"
            print(f"| {group} | {len(rows)} | {rtol:g} | {work} | {errors} |")
    for variant in variants:
        found = measure(corpus, variant, usual)[1]
        work = found[..., 0] / base[..., 0]
        print(
            f"{variant}: evaluations x{mean(work):.3f} (worst x{np.nanmax(work):.2f}), "
            f"time x{mean(found[..., 3]):.3f}, worst error {found[..., 1].max():.3g}, "
            f"doubted {found[..., 2].sum() - base[..., 2].sum():+.0f}",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--published", type=Path, help="a folder of SBML files, with index.csv")
    parser.add_argument("variants", nargs="*")
    main(**vars(parser.parse_args()))
