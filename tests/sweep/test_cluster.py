import asyncio
import os
import signal
import warnings

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import hamc
from hamc._sweep import cluster as watching
from oracles import model_path

GRID = {"beta": np.linspace(0.005, 0.02, 2048), "gamma": np.linspace(0.01, 0.03, 10)}
COMMAND = "sweep", model_path("sir"), "--to 3 --grid beta=0.01:0.02:5"


def local_cluster(workers):
    from distributed import LocalCluster

    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    )


def joined(parts):
    return np.concatenate([part.y for part in parts])


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(watching, "_LOOK_EVERY", 0.01)


def test_a_cluster_that_loses_a_worker(sir, cli):
    with local_cluster(2) as cluster, cluster.get_client() as client:
        workers = client.run(os.getpid)
        parts = sir.sweep([5, 20], GRID, executor=client.get_executor(), in_flight=4)
        first = [next(parts), next(parts)]
        os.kill(next(iter(workers.values())), signal.SIGKILL)
        assert_array_equal(joined([*first, *parts]), joined(sir.sweep([5, 20], GRID)))
        assert cli(*COMMAND, "--scheduler", cluster.scheduler_address).out == cli(*COMMAND).out


def test_with_no_workers_there_is_one_note_and_then_an_end(cli, impatient, monkeypatch):
    monkeypatch.setattr(watching, "_WORKER_WITHIN", 0.05)
    with local_cluster(0) as cluster:
        run = cli(*COMMAND, "--scheduler", cluster.scheduler_address)
    assert run.code == 1
    assert run.err.count("has no workers") == 1
    assert "no worker joined" in run.err


@pytest.mark.parametrize("as_executor", [False, True])
def test_a_scheduler_that_goes_away_during_the_wait(sir, impatient, as_executor):
    with local_cluster(0) as cluster, cluster.get_client() as client, warnings.catch_warnings():
        cluster.scheduler_comm.timeout = 0.1  # closing the cluster calls the dead scheduler
        warnings.simplefilter("always", hamc.HamcWarning)
        warnings.showwarning = lambda *_: cluster.sync(cluster.scheduler.close)  # at the note
        executor = client.get_executor() if as_executor else client
        with pytest.raises(hamc.ComputationError, match="lost"):
            next(sir.sweep(1, GRID, executor=executor, in_flight=2))


def test_a_scheduler_that_does_not_answer(sir, impatient, monkeypatch):
    monkeypatch.setattr(watching, "_NOTE_AFTER", 0.02)
    monkeypatch.setattr(watching, "_ANSWER_WITHIN", 0.02)
    with local_cluster(0) as cluster, cluster.get_client() as client:
        cluster.scheduler.handlers["ncores"] = lambda workers: asyncio.sleep(0.5)
        with (
            pytest.warns(hamc.HamcWarning, match="silent"),
            pytest.raises(hamc.ComputationError, match="lost the connection"),
        ):
            next(sir.sweep(1, GRID, executor=client, in_flight=1))
