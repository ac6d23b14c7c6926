"""Derivatives by parameters, against closed forms and the variational equations."""

import subprocess

import mpmath as mp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import hamc
from oracles import model_path, scaled_error

T = np.array([0.3, 1.1, 2.5, 4.2])


@pytest.fixture(scope="module")
def decay():
    """With a delay, a jump and an inflow, each of which is off by default."""
    return hamc.parse(
        "D^a y = q - k*y - c*y(t - tau)\nwhen t > t1: y = y + dose\nsquare = k*y^2\ny(0) = 2\n"
        "a = 1\nk = 0.7\nq = 0\nc = 0\ntau = 1\nt1 = 2\ndose = 0"
    )


def slopes_of(formula, p):
    with mp.workdps(40):
        return [float(mp.diff(lambda x, t=t: formula(mp.mpf(t), x), p)) for t in T]


def relaxed(t, a, k=0.7):
    return 2 * mp.fsum((-mp.mpf(k) * t**a) ** n * mp.rgamma(a * n + 1) for n in range(150))


@pytest.fixture
def only_tangents(monkeypatch):
    monkeypatch.delattr("hamc._sensitivity.derivatives._by_differences")


def leaping(t, a, k, kernel):
    share = 1 + k * (1 - a)
    return relaxed(t, kernel, a * k / share) / share


@pytest.mark.filterwarnings("ignore:.* leaps at the start")
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("operator", "formula"),
    [
        ("D", relaxed),
        ("D_AB", lambda t, a, k: leaping(t, a, k, a)),
        ("D_CF", lambda t, a, k: leaping(t, a, k, 1)),
    ],
)
def test_tangents_of_each_kernel(only_tangents, operator, formula, seed):
    model = hamc.parse(f"{operator}^a y = -k*y; y(0) = 2; a = 0.5; k = 1; flow = k*y")
    a, k = np.random.default_rng(seed).uniform([0.4, 0.2], [0.99, 1.2])
    found = model.sensitivity(T, "a,k,y(0)", {"a": a, "k": k}, show="y,flow")
    by_a = np.array(slopes_of(lambda t, x: formula(t, x, k), a))
    by_k = np.array(slopes_of(lambda t, x: formula(t, mp.mpf(a), x), k))
    y = np.array([float(formula(mp.mpf(t), a, k)) for t in T])
    assert scaled_error(found.index[0], [by_a, by_k, y / 2]) < 1e-9
    assert scaled_error(found.index[1], [k * by_a, y + k * by_k, k * y / 2]) < 1e-9


def test_tangents_through_a_stiff_model_and_a_switch(only_tangents):
    model = hamc.parse("y' = r*(k*step(t - 2)*(t - 2) + k - y); y(0) = k; r = 1e6; k = 3")
    found = model.sensitivity([4.2, 0, 1, 4.2], "k")
    assert scaled_error(found["y", "k"], [3.2 - 1e-6, 1, 1, 3.2 - 1e-6]) < 1e-9


def test_more_parameters_than_one_solve_carries(only_tangents):
    model = hamc.parse("index i = 1..20; y' = sum(i, c[i]*t^i); y(0) = 1; c[i] = 1")
    powers = np.arange(2, 22)
    assert model.sensitivity([1], "c").index.ravel() == pytest.approx(1 / powers, rel=1e-8)


@pytest.mark.parametrize("order", [1, 0.8, 0.5])
def test_a_state_at_rest_has_a_derivative_that_is_not(order):
    model = hamc.parse(f"D^{order} y = 0.7*y*(1 - y); y(0) = 0")
    true = [float(relaxed(mp.mpf(t), order, -0.7)) / 2 for t in T]
    assert scaled_error(model.sensitivity(T, "y(0)")["y", "y(0)"], true) < 1e-8


@pytest.mark.parametrize("line", ["y' = abs(k - 1) + k", "y' = k; z = max(y, t)"])
def test_a_tangent_does_not_average_a_corner(line):
    model = hamc.parse(f"{line}; y(0) = 0; k = 1")
    with pytest.warns(hamc.HamcWarning, match="may not be good to 1e-8"):
        model.sensitivity(T, "k", show=model.states + model.outputs)


@pytest.mark.parametrize("order", [1, 0.9999, 0.8, 0.4])
def test_by_an_order(decay, order):
    found = decay.sensitivity(T, "a", {"a": order})
    assert scaled_error(found["y", "a"], slopes_of(relaxed, order)) < 1e-8


@pytest.mark.parametrize("inflow", [0, 1e-14, 1e-5, 3])
def test_by_a_parameter_of_any_size(decay, inflow):
    found = decay.sensitivity(T, "q,y(0)", {"q": inflow}, show="y,square")
    rise = (1 - np.exp(-0.7 * T)) / 0.7
    y = 2 * np.exp(-0.7 * T) + inflow * rise
    assert scaled_error(found.index[:, 0], [rise, 1.4 * y * rise]) < 1e-8
    assert scaled_error(found["y", "y(0)"], np.exp(-0.7 * T)) < 1e-8


def test_by_a_delay(decay):
    def by_steps(t, tau):
        terms = (max(t - (n - 1) * tau, 0) ** n * (-0.5) ** n / mp.factorial(n) for n in range(9))
        return 2 * mp.fsum(terms)

    found = decay.sensitivity(T, "tau", {"k": 0, "c": 0.5})
    assert scaled_error(found["y", "tau"], slopes_of(by_steps, 1)) < 1e-8


def test_by_the_time_of_an_event(decay):
    t = np.array([1, 2 - 1e-3, 2 + 1e-3, 5])
    found = decay.sensitivity(t, "t1", {"dose": 1})
    assert scaled_error(found["y", "t1"], (t > 2) * 0.7 * np.exp(-0.7 * (t - 2))) < 1e-8
    with pytest.warns(hamc.HamcWarning, match="dy/dt1 may not be good to 1e-8: at t = 2 "):
        decay.sensitivity([1, 2, 3], "t1", {"dose": 1})


def test_a_corner_is_not_averaged():
    model = hamc.parse("y' = step(t - s)\ny(0) = 1\ns = 2")
    with pytest.warns(hamc.HamcWarning, match="at t = 2 "):
        found = model.sensitivity([1, 2, 3], "s")
    assert found["y", "s"][[0, 2]] == pytest.approx([0, -1], abs=1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_against_the_variational_equations(sir, seed):
    beta, gamma, first = 10 ** np.random.default_rng(seed).uniform([-2, -2, -6], [-1, -1, 1])

    def rates(_, u):
        x, y, changes = u[0], u[1], u[2:].reshape(2, 3)
        jacobian = np.array([[-beta * y, -beta * x], [beta * y, beta * x - gamma]])
        forced = jacobian @ changes + [[-x * y, 0, 0], [x * y, -y, 0]]
        return [-beta * x * y, beta * x * y - gamma * y, *forced.ravel()]

    t, start = np.linspace(0, 60, 31), [20, first, 0, 0, 0, 0, 0, 1]
    true = solve_ivp(rates, (0, 60), start, "DOP853", t, rtol=1e-13, atol=1e-25).y[2:]
    params = {"beta": beta, "gamma": gamma, "N2": first}
    found = sir.sensitivity(t, "beta,gamma,N2", params, show="x,y")
    assert scaled_error(found.index.reshape(6, -1), true) < 1e-8


def test_chaos_is_not_passed_off(load):
    lorenz = load("lorenz")
    with pytest.warns(hamc.HamcWarning) as caught:
        lorenz.sensitivity([1, 40], "x(0)")
    assert any("may not be good to 1e-8: at t = 40" in str(one.message) for one in caught)


def test_the_command(cli, sir, tmp_path):
    run = cli("sensitivity", model_path("sir"), "--to 3 --show y --by beta,alpha1")
    assert list(run.columns) == ["t", "dy/dbeta", "dy/dalpha1"] and not run.err
    found = sir.sensitivity(range(4), "beta,alpha1", show="y")
    assert run.columns["dy/dbeta"].tolist() == found["y", "beta"].tolist()
    assert r"\partial y/\partial \alpha_{1}" in found._repr_latex_()
    assert len(found.plot().axes) == 2


@pytest.mark.parametrize("event", ["", "when t > 9: y = 0"], ids=["tangents", "differences"])
def test_exported_c(tmp_path, event):
    """y = exp(-k t), whose square is a named output."""
    model = hamc.parse(f"y' = -k*y\nsquare = y^2\ny(0) = 1\nk = 0.7\n{event}")
    model.export(tmp_path / "m", name="m")
    (tmp_path / "main.c").write_text(r"""
        #include <stdio.h>
        #include <stdlib.h>
        #include "m/m.h"
        int main(void) {
            const double t[] = {0.3, 1.1, 2.5, 4.2};
            const size_t size = m_derivative_size(4);
            double dy[M_STATES + M_OUTPUTS][4];
            void *memory = malloc(size), *room = malloc(m_solve_size());
            m_solve_work *work = m_solve_init(room, m_solve_size());
            if (m_derivative(work, NULL, NULL, 0, t, 4, memory, size - 1, *dy, NULL)
                != M_SMALL_WORKSPACE) return 1;
            if (m_derivative(work, NULL, NULL, 0, t, 4, memory, size, *dy, NULL)) return 2;
            for (int j = 0; j < 8; j++) printf("%.17g ", dy[j / 4][j % 4]);
            free(memory), free(room);
            return 0;
        }""")
    build = ["cc", "-std=c99", "-DM_NO_SERIES", "-fsanitize=address", "main.c", "m/m.c", "-lm"]
    subprocess.run(build, cwd=tmp_path, check=True)
    printed = subprocess.check_output([tmp_path / "a.out"], text=True)
    found = np.array(printed.split(), float).reshape(2, 4)
    assert scaled_error(found, [-T * np.exp(-0.7 * T), -2 * T * np.exp(-1.4 * T)]) < 1e-8
