import itertools
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hamc
from oracles import model_path

SIR = model_path("sir")
GRID = {"beta": np.linspace(0.005, 0.02, 100), "alpha1": np.linspace(0.6, 1, 50)}


def joined(parts):
    return np.concatenate([part.y for part in parts])


def test_a_grid_is_the_batch_of_its_combinations(sir):
    beta, alpha = np.transpose(list(itertools.product(*GRID.values())))
    whole = sir.solve([5, 20], {"beta": beta, "alpha1": alpha, "gamma": 0.03}).y
    parts = list(sir.sweep([5, 20], GRID, params={"gamma": 0.03}))
    assert len(parts) > 1
    assert_array_equal(joined(parts), whole)
    assert_array_equal(np.concatenate([part.params["alpha1"] for part in parts]), alpha)
    with ThreadPoolExecutor(2) as pool:
        assert_array_equal(
            joined(sir.sweep([5, 20], GRID, params={"gamma": 0.03}, executor=pool)), whole
        )


def test_a_huge_grid_is_neither_built_nor_submitted_at_once(sir):
    class Counting(ThreadPoolExecutor):
        submitted = 0

        def submit(self, *arguments):
            self.submitted += 1
            return super().submit(*arguments)

    grid = dict.fromkeys(("beta", "gamma", "N1"), np.linspace(0.01, 0.02, 100_000))
    with Counting(1) as pool:
        assert len(list(itertools.islice(sir.sweep(1, grid, executor=pool, in_flight=4), 2))) == 2
    assert pool.submitted == 5


def test_a_workers_warnings_reach_the_caller():
    model = hamc.parse("y' = y^2\ny(0) = 1")
    with ThreadPoolExecutor(1) as pool, pytest.warns(hamc.HamcWarning, match="blows up"):
        assert_allclose(
            joined(model.sweep(2, {"y(0)": [0.25, 1]}, executor=pool)).flat, [0.5, np.nan]
        )


def test_a_series_sweep_warns_at_the_tolerance_asked_for(cli):
    run = "sweep", SIR, "--at 1 --grid beta=0.01,0.011 --order 5"
    assert "trusted" not in cli(*run).err
    assert "exceeds 1e-10" in cli(*run, "--rtol 1e-10").err
    assert "no atol" in cli(*run, "--atol 1e-10").err


def test_a_parameter_given_twice_is_refused(cli, write, sir):
    sets = write("β,beta\n1,2\n", "sets.csv")
    assert "beta is given twice" in cli("sweep", SIR, "--at 1 --sets", sets).err
    with pytest.raises(hamc.InputError, match="beta is given twice"):
        sir.sweep(1, {"β": [1], "beta": [2]})


def test_remarks_and_units_in_a_file_of_sets_are_left_out(cli, write):
    text = "scenario,beta,note\n-,1/day,-\nlow,0.01,as in 2020\nhigh,0.02,\n"
    run = cli("sweep", SIR, "--at 1 --sets", write(text, "sets.csv"))
    assert run.columns["beta"].tolist() == [0.01, 0.02]
    assert "the column 'scenario', 'note'" in run.err and "left out: line 2" in run.err
    slip = write("beta,gama\n0.01,0.02\n", "sets.csv")
    assert "Did you mean 'gamma'" in cli("sweep", SIR, "--at 1 --sets", slip).err


def test_the_command_with_a_file_of_sets_and_a_grid(cli, write, sir):
    sets = write("β;gamma\n0,01;0,02\n0,02;0,04\n", "sets.csv")
    found = cli("sweep", SIR, "--at 1,2 --grid N1=10:30:3 --order 20 --show y --sets", sets).columns
    assert list(found) == ["set", "beta", "gamma", "N1", "t", "y"]
    assert found["set"].tolist() == np.repeat(range(6), 2).tolist()
    last = sir.series(20)([1, 2], params={"beta": 0.02, "gamma": 0.04, "N1": 30})
    assert_allclose(found["y"][-2:], last["y"], 1e-15)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_sweep_keeps_what_is_finished_and_the_old_file(write, sir, stop):
    out = write("the last good run", "out.csv")
    out.chmod(0o600)
    partial = out.with_suffix(".csv.partial")
    command = [sys.executable, "-m", "hamc", "sweep", SIR, "--at", "50", "--out", out]
    with subprocess.Popen(
        [*command, "--grid", "beta=0.01:0.02:10000", "--grid", "gamma=0.01:0.02:10000"],
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while process.poll() is None and not (
            partial.exists() and partial.stat().st_size > 500_000
        ):
            time.sleep(0.05)
        process.send_signal(stop)
        assert str(partial).encode() in process.communicate()[1]
    assert process.returncode == -stop
    assert out.read_text() == "the last good run"
    assert partial.stat().st_mode & 0o777 == 0o600
    rows = np.loadtxt(partial, delimiter=",", skiprows=1)
    assert_array_equal(rows[:, 0], range(len(rows)))
    assert_array_equal(
        rows[-1, 4:], sir.solve(50, {"beta": rows[-1, 1], "gamma": rows[-1, 2]}).y[:, 0]
    )
