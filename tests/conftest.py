import csv
import io
import os
from functools import cache
from typing import NamedTuple

import numpy as np
import pytest

import hamc
from hamc._cli import main
from oracles import model_path


@pytest.fixture(scope="session", autouse=True)
def _private_cache(tmp_path_factory):
    """One empty cache for the run, shared by its worker processes."""
    folder = tmp_path_factory.getbasetemp()
    os.environ["HAMC_CACHE"] = str((folder.parent if "popen" in folder.name else folder) / "cache")


@pytest.fixture(scope="session")
def load():
    return cache(lambda name: hamc.load(model_path(name)))


@pytest.fixture
def sir(load):
    return load("sir")


class Run(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def columns(self):
        header, *rows = csv.reader(io.StringIO(self.out))
        return dict(zip(header, np.array(rows, dtype=float).T, strict=True))


@pytest.fixture
def cli(capsys):
    """Runs the command line in this process."""

    def run(*arguments):
        words = [w for a in arguments for w in (a.split() if isinstance(a, str) else [str(a)])]
        try:
            code = main(words)
        except SystemExit as stop:
            code = stop.code
        return Run(code, *capsys.readouterr())

    return run


@pytest.fixture
def write(tmp_path):
    def to_file(content, name="model.ham"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return to_file
