"""Runs the semantic cases of the SBML Test Suite, and counts the right, refused and wrong.

    python benchmarks/sbml_suite.py FOLDER [CASE ...]

FOLDER has a folder for each case. The newest SBML file of each is run, or with --all every one.
The exit code is 1 if any result is wrong.
"""

import argparse
import csv
import re
import sys
import warnings
from collections import Counter
from pathlib import Path

import libsbml
import numpy as np

import hamc

OUT_OF_SCOPE = re.compile(
    r"AlgebraicRule|FastReaction|EventWithDelay|EventPriority|FluxBalanceSteadyState|fbc:"
)


def read_settings(case):
    lines = (case / f"{case.name}-settings.txt").read_text().splitlines()
    pairs = (line.partition(":") for line in lines)
    return {key: value.replace(",", " ").split() for key, _, value in pairs}


def is_in_scope(case):
    """The tags are in a file of their own, or in the suite's description of the model."""
    (path,) = [*case.glob("*-tags.txt"), *case.glob("*-model.m")][:1]
    tags = re.findall(r"(?m)^(?:componentTags|testTags|testType):.*", path.read_text("latin-1"))
    return not OUT_OF_SCOPE.search(" ".join(tags))


def computed(path, settings, times):
    """Each variable as the settings want it: a species as an amount or a concentration."""
    model = hamc.load(path)
    solution = model.solve(times)
    document = libsbml.readSBMLFromFile(str(path))
    if document.getPlugin("comp"):
        options = libsbml.ConversionProperties()
        options.addOption("flatten comp", True)
        options.addOption("performValidation", False)
        document.convert(options)
    renamed = dict(re.findall(r"(?m)^# (\w+) is called (\w+) here", model.text))

    def value(name):
        name = renamed.get(name, name)
        return np.full(len(times), model.params[name]) if name in model.params else solution[name]

    for name in settings["variables"]:
        species, power = document.getModel().getSpecies(name), 0
        if species is not None:
            home = document.getModel().getCompartment(species.getCompartment())
            is_point = home.getSpatialDimensionsAsDouble() == 0 and not home.isSetSize()
            is_amount = species.getHasOnlySubstanceUnits() or is_point
            power = 0 if is_point else (name in settings["amount"]) - is_amount
        yield value(name) * value(species.getCompartment()) ** power if power else value(name)


def outcome(case, path):
    """right, refused (on loading), failed (in the solve) or wrong, and why."""
    try:
        hamc.load(path)
    except hamc.InputError as error:
        return "refused", str(error)
    settings = read_settings(case)
    with (case / f"{case.name}-results.csv").open() as file:
        times, *expected = np.array([row for row in csv.reader(file) if row][1:], dtype=float).T
    try:
        with warnings.catch_warnings(record=True) as warned:
            warnings.simplefilter("always")
            columns = list(computed(path, settings, times))
    except hamc.HamcError as error:
        return "failed", str(error)
    tolerances = {"atol": float(settings["absolute"][0]), "rtol": float(settings["relative"][0])}
    for name, got, true in zip(settings["variables"], columns, expected, strict=True):
        if (bad := np.flatnonzero(~np.isclose(got, true, equal_nan=True, **tolerances))).size:
            at = bad[0]
            return "wrong", f"{name}({times[at]}) = {got[at]}, not {true[at]}; {bad.size} such"
    return "right", "; ".join(str(warning.message) for warning in warned)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("cases", nargs="*", type=int)
    parser.add_argument("--all", action="store_true", help="every level and version of a case")
    args, counts = parser.parse_args(), Counter()
    for case in sorted(args.folder.glob("[0-9]" * 5)):
        if args.cases and int(case.name) not in args.cases:
            continue
        paths = sorted(case.glob(f"{case.name}-sbml-l[23]v?.xml"))
        scope = "in scope" if is_in_scope(case) else "out of scope"
        for path in paths if args.all else paths[-1:]:
            result, reason = outcome(case, path)
            counts[scope, result] += 1
            if result == "wrong" or (scope == "in scope" and reason):
                print(f"{path.name} {result}: {' '.join(reason.split())[:300]}", flush=True)
    for (scope, result), count in sorted(counts.items()):
        print(f"{scope}, {result}: {count}")
    return any(result == "wrong" for _, result in counts)


if __name__ == "__main__":
    sys.exit(main())
