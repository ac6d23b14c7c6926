import csv
import io
import os
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

import hamc
from hamc._cli import main
from hamc._output import canvas
from oracles import model_path


@pytest.fixture(scope="session", autouse=True)
def _private_cache(tmp_path_factory):
    """One cache for the run, shared by its worker processes. It is empty, unless one is named."""
    folder = tmp_path_factory.getbasetemp()
    fresh = (folder.parent if "popen" in folder.name else folder) / "cache"
    os.environ["HAMC_CACHE"] = str(Path(os.environ.get("HAMC_TEST_CACHE", fresh)).resolve())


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


@pytest.fixture
def drawn(monkeypatch):
    """The figures that have been finished, in order."""
    figures, finish = [], canvas.finish

    def keep(figure, path):
        figures.append(figure)
        return finish(figure, path)

    monkeypatch.setattr(canvas, "finish", keep)
    return figures
