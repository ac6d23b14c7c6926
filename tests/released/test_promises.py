"""What worked with commit 0bf9d6c still does. That release wrote the other files here."""

import inspect
import json
import pickle
import shutil
import subprocess
from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose

import hamc
from hamc._data.reading import Reading
from oracles import EXAMPLES, ROOT
from released.record import calls, flags

HERE = Path(__file__).parent
PROMISES = json.loads((HERE / "promises.json").read_text())
# A default may change only to mend a wrong result, or to None for the same meaning.
CORRECTED = {"atol", "rtol", "start", "starts"}


def test_every_call_takes_what_it_took():
    today = calls()
    for path, parameters in PROMISES["calls"].items():
        now = {
            name: (place, kind, default) for place, (name, kind, default) in enumerate(today[path])
        }
        if now.pop("reading", None):  # these keywords are gathered
            now |= dict.fromkeys(inspect.signature(Reading).parameters, (None, None, "None"))
        for place, (name, kind, default) in enumerate(parameters):
            if kind == "POSITIONAL_OR_KEYWORD":
                assert now[name][:2] == (place, kind), (path, name)
            assert now.pop(name)[2] == default or name in CORRECTED, (path, name)
        assert not [name for name, (_, _, default) in now.items() if "_empty" in default], path


def test_every_flag_is_there():
    today = flags()
    for command, promised in PROMISES["flags"].items():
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
