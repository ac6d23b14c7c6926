"""Compares each SBML model in a folder with libRoadRunner, as a share of each variable's peak.

    python benchmarks/sbml_published.py FOLDER

The folder's index.csv (model, end_time) has the spans. The exit code is 1 if any passes 1e-6.
"""

import csv
import sys
from pathlib import Path

import libsbml
import numpy as np
import roadrunner

import hamc

GOAL = 1e-6
UNLISTED_END = 3000
TIMES = 48


def difference(path, end):
    model = hamc.load(path)
    solution = model.solve(np.linspace(0, end, TIMES))
    document = libsbml.readSBMLFromFile(str(path))
    species = {one.getId(): one for one in document.getModel().getListOfSpecies()}
    names = [name for name in model.states if document.getElementBySId(name)]
    names += [name for name in model.outputs if name in species]
    levels = {name for name, one in species.items() if not one.getHasOnlySubstanceUnits()}

    peer = roadrunner.RoadRunner(str(path))
    peer.integrator.relative_tolerance, peer.integrator.absolute_tolerance = 1e-12, 1e-16
    peer.integrator.maximum_num_steps = 10**7
    columns = peer.simulate(0, end, TIMES, [f"[{n}]" if n in levels else n for n in names])
    pairs = zip(names, np.array(columns).T, strict=True)
    return np.max([share(solution[name], true) for name, true in pairs])


def share(got, true):
    """A rule's 0/0 agrees if it is NaN on both sides."""
    kept = ~(np.isnan(got) & np.isnan(true))
    return np.abs(got - true)[kept].max() / (np.abs(true[kept]).max() or 1)


def main(folder):
    with (folder / "index.csv").open() as file:
        ends = {row["model"]: float(row["end_time"]) for row in csv.DictReader(file)}
    found = []
    for path in sorted(folder.glob("*.xml")):
        found.append(difference(path, ends.get(path.stem, UNLISTED_END)))
        print(f"{path.stem}: {found[-1]:.1e}", flush=True)
    return not np.max(found) <= GOAL


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
