"""What holds alike for the series and the solver."""

import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hamc


@pytest.fixture(params=["series", "solve"])
def evaluator(request):
    return lambda model: model.solve if request.param == "solve" else model.series(25)


@pytest.fixture
def call(evaluator, sir):
    return evaluator(sir)


def test_times_of_any_type_and_layout(call):
    t = np.array([0.0, 1, 2, 3])
    frozen = t.copy()
    frozen.flags.writeable = False
    unaligned = np.frombuffer(b"\0" + t.tobytes(), offset=1)
    for form in (
        [0, 1, 2, Fraction(3)],
        range(4),
        t.astype(np.int32),
        t.astype(np.float32),
        t.astype(">f8"),
        np.arange(0, 4, 0.5)[::2],
        np.array([t, t]).T[:, 0],
        t[np.newaxis].T,
        frozen,
        unaligned,
    ):
        assert_array_equal(call(form).y, call(t).y)
    assert_array_equal(
        call(t, params={"N1": np.arange(6)[::2]}).y, call(t, params={"N1": [0.0, 2, 4]}).y
    )


def test_times_in_the_callers_order(call):
    assert_allclose(call([2, 0, 1, 2]).y, call([0, 1, 2]).y[:, [2, 0, 1, 2]], 1e-15)
    assert_array_equal(call(0, params={"alpha1": 0.3}).y, [[20], [15], [10]])
    assert call([]).y.shape == (3, 0)
    assert call([1, 2], params={"beta": []}).y.shape == (0, 3, 2)
    assert call([], params={"beta": [1, 2]}).y.shape == (2, 3, 0)


@pytest.mark.parametrize(
    ("t", "params", "said"),
    [
        ([1, -2], {}, "time -2 is negative"),
        ([1, np.nan], {}, "time nan is not finite"),
        ([*range(40), np.inf], {"beta": [1, 2]}, "time inf is not finite"),
        ("1", {}, "real numbers"),
        (None, {}, "real numbers"),
        ([1j], {}, "real numbers"),
        (np.ones((2, 2)), {}, "one dimension"),
        (1, {"beta": np.nan}, "beta must be finite"),
        (1, {"beta": [1, np.inf]}, "beta must be finite"),
        (1, {"bta": 1}, "unknown parameter 'bta'. Did you mean 'beta'"),
        (1, {"x(0)": 1}, "follows from `x.0. = N1`"),
        (1, {"beta": [1, 2], "gamma": [1, 2, 3]}, "one length"),
        (1, {"alpha2": 1.3}, r"y'\(0\) is missing"),
        (1, {"alpha2": 0, "beta": [1, 2]}, "above 0"),
        (np.zeros(10**5), {"beta": np.ones(10**5)}, "limit of 1,000,000,000"),
    ],
)
def test_bad_arguments_are_named(call, t, params, said):
    call(1)  # the quick way too
    with pytest.raises(hamc.InputError, match=said):
        call(t, params=params)


def test_an_initial_value_follows_its_parameters(evaluator, load):
    solution = evaluator(load("school"))(0, params={"I0": 5, "R(0)": 2, "β": 1})
    assert_array_equal(solution.y[:, 0], [758, 5, 2])
    with pytest.raises(hamc.InputError, match="with N = 0, a constant"):
        evaluator(load("school"))(0, params={"N": 0})


TEMPLATE = """D^{k} {0} = -{5}*{0}*{2} + {8}*{4}
{1}' = {5}*{0}*{2} - {6}*{1}
D^0.9 {2} = {6}*{1} - {7}*{2}
{3}' = {7}*{2}/{9}
{4}' = {3} - {4}
{0}(0) = 1
{1}(0) = 0.2
{2}(0) = 0.1
{3}(0) = 0
{4}(0) = 0.3
{9} = {0} + {2}
{5} = 0.5
{6} = 0.4
{7} = 0.3
{8} = 0.2
{k} = 0.8
"""


@pytest.mark.parametrize(
    "names",
    [
        "S E I R D beta gamma lambda zeta N e",
        "int double pow y0 j1 NAN errno out t0 p k",
        "S S0 s c u S_0 f vec größe 感染 LANES",
    ],
)
def test_names_do_not_change_the_numbers(evaluator, names):
    def values(listed):
        *others, order = listed
        return evaluator(hamc.parse(TEMPLATE.format(*others, k=order)))([0.1, 0.3]).y

    assert_allclose(values(names.split()), values([f"n{i}" for i in range(11)]), 1e-12)


def test_an_edited_model_under_the_same_name(evaluator, write):
    for rate in (1, 2):
        model = hamc.load(write(f"y' = {rate}\ny(0) = 0"))
        assert evaluator(model)(3)["y"] == pytest.approx(3 * rate)


def test_threads_share_a_model(call):
    betas = np.linspace(0.005, 0.015, 300).tolist()
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda beta: call([1, 2], params={"beta": beta}).y, betas))
    assert_array_equal(found, [call([1, 2], params={"beta": beta}).y for beta in betas])


def test_pickles_work_in_a_spawned_process_with_an_empty_cache(call, tmp_path, monkeypatch):
    here = call([1, 2])
    monkeypatch.setenv("HAMC_CACHE", str(tmp_path))
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        there = pool.submit(call, [1, 2]).result()
    assert_array_equal(there.y, here.y)
    assert_array_equal(pickle.loads(pickle.dumps(there))(1.5), here(1.5))
