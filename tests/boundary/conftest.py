import csv
from functools import cache

import numpy as np
import pytest

import hamc
from oracles import ROOT


@pytest.fixture(scope="session")
def path():
    return lambda name: ROOT / "examples" / "boundary" / f"{name}.ham"


@pytest.fixture(scope="session")
def problem(path):
    return cache(lambda name: hamc.load(path(name)))


@pytest.fixture(scope="session")
def reference():
    def columns(name):
        text = (ROOT / "tests" / "reference" / "boundary" / f"{name}.csv").read_text()
        header, *rows = csv.reader(text.splitlines())
        return dict(zip(header, np.array(rows, float).T, strict=True))

    return columns
