"""PRCC and Sobol indices, against their definitions and Ishigami's closed forms."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import hamc
from oracles import model_path

CUBE = dict.fromkeys("abc", (-np.pi, np.pi))


@pytest.fixture(scope="module")
def ishigami():
    rate = "sin(a) + 7*sin(b)^2 + 0.1*c^4*sin(a)"
    return hamc.parse(f"y' = {rate}\nz' = k*z^2\ny(0) = 0\nz(0) = 1\na = 1\nb = 1\nc = 1\nk = 0")


def test_sobol_indices_of_ishigami(ishigami):
    found = ishigami.sensitivity([0, 1], show="y", method="sobol", ranges=CUBE, samples=2000)
    parts = np.array([(1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0])
    shared = 0.01 * np.pi**8 * (1 / 18 - 1 / 50)
    first, total = np.array([parts, parts + shared * np.array([1, 0, 1])]) / (parts.sum() + shared)
    assert found.sets == 2048 * 5 and np.isnan(found.index[..., 0]).all()
    assert found.index[0, :, 1] == approx(first, abs=0.02)
    assert ((found.low[0, :, 1] < first) & (first < found.high[0, :, 1])).all()
    assert ((found.total_low[0, :, 1] < total) & (total < found.total_high[0, :, 1])).all()
    assert (found.high - found.low)[..., 1].max() < 0.15


@pytest.mark.parametrize("method", ["prcc", "sobol"])
def test_one_parameter_explains_everything(ishigami, method):
    for ranges in ({"a": (0, 1)}, {"a": (0, 1), "k": (-1, 0)}):
        found = ishigami.sensitivity([1], show="y", method=method, ranges=ranges, samples=256)
        assert found.index.ravel() == approx([1, 0][: len(ranges)], abs=0.01)


def test_prcc_is_the_correlation_of_the_ranks_residuals(ishigami):
    ranges = {"a": (0, 1), "b": (0, 0.4), "c": (-2, 0)}
    with ThreadPoolExecutor(2) as pool:
        found = ishigami.sensitivity(
            [1], show="y", method="prcc", ranges=ranges, samples=200, seed=3, executor=pool
        )
    x = stats.qmc.scale(
        stats.qmc.LatinHypercube(3, seed=3).random(200), *zip(*ranges.values(), strict=True)
    )
    y = np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2
    ranks = stats.rankdata(np.column_stack([x, y]), axis=0)
    for j, name in enumerate(ranges):
        others = np.column_stack([np.ones(200), np.delete(ranks, [j, 3], axis=1)])
        rest = ranks[:, [j, 3]] - others @ np.linalg.lstsq(others, ranks[:, [j, 3]], rcond=None)[0]
        plain = stats.pearsonr(*rest.T)
        assert found["y", name] == approx(plain.statistic, abs=1e-12)
        interval = found.low[0, j, 0], found.high[0, j, 0]
        assert interval == approx(plain.confidence_interval(), abs=1e-3)


@pytest.mark.parametrize("method", ["prcc", "sobol"])
def test_sets_that_fail_are_counted(ishigami, method):
    """z blows up before t = 1 where k > 1."""
    options = {"show": "y", "method": method, "ranges": {"k": (-0.5, 1.5), "a": (0, 1)}}
    with pytest.warns(hamc.HamcWarning, match="sets failed and are left out.* k = 1") as caught:
        found = ishigami.sensitivity([1], **options, samples=64)
    assert len(caught) == 1 and found.failed == found.sets / 4
    assert found["y", "a"] == approx(1, abs=0.15)


def test_sobol_indices_of_a_heavy_tail_come_with_a_warning():
    """y = exp(k t). With k the only parameter that matters, its index is 1."""
    model = hamc.parse("y' = k*y; y(0) = 1; k = 1; c = 1")
    options = {"method": "sobol", "ranges": {"k": (0, 1), "c": (0, 1)}, "samples": 128}
    assert model.sensitivity([0, 2], **options)["y", "k"][1] == approx(1, abs=0.02)
    with pytest.warns(hamc.HamcWarning, match="variance of y at t = 90, so"):
        model.sensitivity([0, 2, 90], **options)


def test_a_dask_cluster_gives_the_same_indices(ishigami):
    distributed = pytest.importorskip("distributed")
    options = {"show": "y", "method": "sobol", "ranges": CUBE, "samples": 64}
    with distributed.Client(
        processes=False, n_workers=1, dashboard_address="127.0.0.1:0"
    ) as client:
        found = ishigami.sensitivity([1], **options, executor=client)
    assert np.array_equal(found.index, ishigami.sensitivity([1], **options).index)


def test_the_command(cli, tmp_path):
    options = "--at 5,9 --show y,z --method sobol --ranges gamma=0.01:0.1 --ranges beta=0.001:0.01"
    run = cli("sensitivity", model_path("sir"), options, "--samples 16 --plot", tmp_path / "a.svg")
    header, *rows = (line.split(",") for line in run.out.splitlines())
    assert header == ["t", "output", "parameter", "index", "low", "high", "total"]
    assert [row[:3] for row in rows] == [
        [t, y, p] for t in "59" for y in "yz" for p in ("gamma", "beta")
    ]
    assert "total index" in (tmp_path / "a.svg").read_text()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("", "either for derivatives"),
        ("--by beta --method prcc", "either for derivatives"),
        ("--by bta", "Did you mean 'beta'"),
        ("--by beta --show w", "unknown state"),
        ("--by beta --atol 1e-6", "Leave out atol"),
        ("--method morris --ranges beta=0:1", "unknown method"),
        ("--method prcc", "at least one parameter"),
        ("--method prcc --ranges beta=1:1", "the lower one first"),
        ("--method prcc --ranges beta=0:1 --set beta=1", "both a value and a range"),
        ("--method prcc --ranges beta=0:1 --samples 3", "samples"),
        ("--method sobol --ranges beta=0:1 --samples 9000000", "limit"),
    ],
)
def test_bad_requests(cli, options, words):
    run = cli("sensitivity", model_path("sir"), "--to 3", options)
    assert run.code == 2 and words in run.err
