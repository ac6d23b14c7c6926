"""Writes the named reference files, or all. In tests/: python -m reference.make [NAME ...]"""

import csv
import sys

import mpmath as mp

from oracles import REFERENCE, scaled_error

from .collocation import solve
from .problems import PROBLEMS
from .recursions import TABLES

AGREEMENT = 1e-12


def solution(name):
    """The rows from the finer of two meshes, which must agree."""
    problem = PROBLEMS[name]
    coarse, fine = solve(problem, 16, problem.step), solve(problem, 20, problem.step / 2)
    difference = scaled_error(coarse, fine)
    if not difference < AGREEMENT:
        raise ArithmeticError(f"{name}: the meshes differ by {difference:.1e}")
    for row in zip(problem.times, *fine, strict=True):
        yield {key: f"{x:.14g}" for key, x in zip(["t", *problem.states.split()], row, strict=True)}


def rows_of(name):
    with mp.workdps(40):
        return list(TABLES[name]() if name in TABLES else solution(name))


def write(name):
    rows, folder = rows_of(name), "papers" if name in TABLES else "solutions"
    with (REFERENCE / folder / f"{name}.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0], lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)


if __name__ == "__main__":
    for name in sys.argv[1:] or [*PROBLEMS, *TABLES]:
        print(name, flush=True)
        write(name)
