"""What worked with each release still does. Commit 0bf9d6c wrote the files here, and 19b0072 those
in its folder."""

import inspect
import json
import pickle
import runpy
import shutil
import subprocess
import tarfile
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hamc
from hamc._data.reading import Reading
from oracles import EXAMPLES, ROOT
from released.record import calls, flags

HERE = Path(__file__).parent
PROMISES = json.loads((HERE / "promises.json").read_text())
SECOND = HERE / "19b0072"
LATER = json.loads((SECOND / "promises.json").read_text())
USES = runpy.run_path(str(SECOND / "record.py"))["USES"]
each_release = pytest.mark.parametrize("promises", [PROMISES, LATER], ids=["0bf9d6c", "19b0072"])
# A default may change only to mend a wrong result, or to None for the same meaning.
CORRECTED = {"atol", "rtol", "start", "starts"}


@each_release
def test_every_call_takes_what_it_took(promises):
    today = calls()
    for path, parameters in promises["calls"].items():
        now = {
            name: (place, kind, default) for place, (name, kind, default) in enumerate(today[path])
        }
        if now.pop("reading", None):  # these keywords are gathered
            now |= dict.fromkeys(inspect.signature(Reading).parameters, (None, None, "None"))
        for place, (name, kind, default) in enumerate(parameters):
            if kind == "VAR_KEYWORD":
                continue
            if kind == "POSITIONAL_OR_KEYWORD":
                assert now[name][:2] == (place, kind), (path, name)
            assert (
                default in (now.pop(name)[2], str(inspect.Parameter.empty)) or name in CORRECTED
            ), (path, name)
        assert not [name for name, (_, _, default) in now.items() if "_empty" in default], path


@each_release
def test_every_flag_is_there(promises):
    today = flags()
    for command, promised in promises["flags"].items():
        assert set(promised) <= set(today[command]), command


def test_json_keeps_its_keys(cli):
    data = EXAMPLES / "school.ham", EXAMPLES / "school.csv"
    fitted = json.loads(cli("fit", *data, "--fit beta,gamma --observe I=in_bed --json").out)
    keys = "params stderr sse aic log_likelihood loss dispersion converged on_bound notes origin"
    assert {*keys.split(), "intervals", "t", "residuals"} <= set(fitted)
    chosen = json.loads(cli("hbar", EXAMPLES / "sir.ham", "--order 3 --to 1 --json").out)
    keys = "optimal squared_residual joint joint_squared_residual valid_region"
    assert set(keys.split()) <= set(chosen)


def test_a_file_with_awkward_names_and_its_pickle_mean_the_same():
    model, series = pickle.loads((HERE / "model.pickle").read_bytes())
    assert model.params == hamc.load(HERE / "awkward.ham").params == PROMISES["params"]
    assert list(model.params) == list(PROMISES["params"])
    assert_allclose(model.solve([0.25, 3]).y, PROMISES["solution"], rtol=1e-8)
    assert_allclose(series(0.01, rtol=0).y, PROMISES["series"], rtol=1e-12)


def test_a_program_built_with_the_released_header_runs_on_a_new_export(tmp_path, sir):
    shutil.copy(HERE / "sir.h", tmp_path)
    shutil.copy(HERE / "program.c", tmp_path)
    sources = tmp_path / "program.c", ROOT / "generated/sir/sir.c"
    subprocess.run(["cc", *sources, "-lm", "-o", tmp_path / "program"], check=True)
    for kind, evaluate in (("solve", sir.solve), ("series", sir.series(10))):
        lines = subprocess.check_output([tmp_path / "program", kind, "2"], text=True).splitlines()
        t, *y = np.loadtxt(lines[1:], delimiter=",").T
        assert_allclose(y, evaluate(t).y, rtol=1e-9)


@pytest.mark.filterwarnings("ignore:.* leaps at the start")
@pytest.mark.parametrize("name", USES)
def test_a_pickle_of_the_second_release_gives_the_same_numbers(name):
    revived = pickle.loads((SECOND / f"{name}.pickle").read_bytes())
    assert_allclose(USES[name](revived), LATER["values"][name], rtol=1e-7)


@pytest.mark.filterwarnings("ignore:.* leaps at the start")
@pytest.mark.parametrize("name", LATER["params"])
def test_a_file_of_the_second_release_means_the_same(name):
    model = hamc.load(SECOND / f"{name}.ham")
    assert list(model.params.items()) == list(LATER["params"][name].items())
    assert_allclose(USES[name](model), LATER["values"][name], rtol=1e-7)


def test_a_saved_fit_keeps_its_origin(write):
    later = write("date,cases\n2021-03-04,26\n2021-03-06,47\n", "later.csv")
    fit = hamc.load(SECOND / "fitted.ham").fit(later, "r", {"x": "cases"}, loss="poisson")
    assert fit.t.tolist() == [3, 5]


def test_a_released_export_is_replaced_and_its_program_still_runs(tmp_path):
    old, new, model = tmp_path / "old", tmp_path / "new", hamc.load(SECOND / "scenario.ham")
    with tarfile.open(SECOND / "export.tar.xz") as archive:
        archive.extractall(old, filter="data")
    shutil.copytree(old, new)
    model.export(new)
    sources = old / "example.c", new / "scenario.c"
    subprocess.run(["cc", *sources, "-lm", "-o", tmp_path / "program"], check=True)
    lines = subprocess.check_output([tmp_path / "program", "solve", "6"], text=True).splitlines()
    t, *y = np.loadtxt(lines[1:], delimiter=",").T
    assert_allclose(y, model.solve(t).y, rtol=1e-8)
