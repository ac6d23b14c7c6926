"""R0, Rt, equilibria, peaks and integrals, against closed forms."""

import pickle
import warnings

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import erfcx

import hamc

SIR = """S' = -beta*S*I/N; I' = beta*S*I/N - gamma*I; R' = gamma*I; N = S + I + R
S(0) = 990; I(0) = 10; R(0) = 0; beta = 0.5; gamma = 0.2
"""
VITAL = """S' = mu - beta*S*I - (mu + nu)*S; E' = beta*S*I - (sigma + mu)*E
I' = sigma*E - (gamma + mu)*I; S(0) = 0.9; E(0) = 0; I(0) = 0.1
mu = 0.02; nu = 0; beta = 0.9; sigma = 0.3; gamma = 0.2
"""


@pytest.fixture(scope="module")
def sir():
    return hamc.parse(SIR)


def sir_peak(beta, gamma):
    rho = np.minimum(1000 * gamma / beta, 990)
    return 1000 - rho + rho * np.log(rho / 990)


def vital_r0(beta, nu):
    return beta * 0.02 / (0.02 + nu) * 0.3 / (0.32 * 0.22)


def test_peaks_and_integrals_of_a_batch(sir):
    random = np.random.default_rng(1)
    beta, gamma = random.uniform(0.3, 3, 300), random.uniform(0.05, 0.5, 300)
    show = "peak(I), integral(I), 100*peak(I)/N"
    found = sir.solve([2000, 0, 3.3], {"beta": beta, "gamma": gamma}, show=show)
    assert found["peak(I)"][:, 0] == pytest.approx(sir_peak(beta, gamma), rel=1e-8)
    assert found["peak(I)"][:, 1] == pytest.approx(10)
    assert found["integral(I)"] == pytest.approx(found["R"] / gamma[:, None], rel=1e-8)
    assert found["100*peak(I)/N"] == pytest.approx(found["peak(I)"] / 10)


def test_the_time_of_the_peak_is_where_rt_is_one(sir):
    found = sir.solve([5, 100], show="peak_time(I), Rt, peak(Rt)")

    def pace(s):
        return 1000 / (0.5 * s * (1000 - s + 400 * np.log(s / 990)))

    when = quad(pace, 400, 990, epsabs=1e-12)[0]
    assert found["peak_time(I)"] == pytest.approx([5, when], rel=1e-8)
    assert found["Rt"] == pytest.approx(2.5 * found["S"] / 1000)
    assert found(when, "Rt") == pytest.approx(1) and found["peak(Rt)"] == pytest.approx(2.475)
    assert pickle.loads(pickle.dumps(found))["Rt"] == pytest.approx(found["Rt"])


def test_jumps_kinks_and_equal_peaks():
    model = hamc.parse("x' = 1; x(0) = 0; k = 0.7\nwhen x > k: x = 0")
    show = ["peak(x)", "peak_time(x)", "integral(x)", "peak_time(sin(t))", "peak(-abs(t - 1.234))"]
    found = model.solve(20.3 + 0.35, show=show)
    expected = [0.7, 0.7, 29 * 0.245 + 0.35**2 / 2, np.pi / 2, 0]
    assert [found[name][0] for name in show] == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("check", [None, True])  # by Taylor's method, and by the stepper
@pytest.mark.parametrize("rtol", [1e-5, 1e-10])
def test_each_new_record_of_an_oscillation(check, rtol):
    model = hamc.parse("x' = g*x + w*y; y' = g*y - w*x; x(0) = 0; y(0) = 1; g = 0; w = 1")
    random = np.random.default_rng(2)
    g, w = random.choice([-0.1, 0, 0.05], (40, 1)), random.uniform(0.5, 3, (40, 1))
    t = np.array([30, 0, 0.2, 30, *random.uniform(0, 30, 9)])
    with warnings.catch_warnings(action="ignore", category=hamc.HamcWarning):
        show = "peak(x), peak_time(x), peak(y)"
        found = model.solve(t, {"g": g, "w": w}, show=show, rtol=rtol, check=check)
        peak, peak_time = found["peak(x)"], found["peak_time(x)"]
    first = np.arctan2(w, -g) / w
    turn = np.minimum(
        t, first + (g > 0) * np.maximum((t - first) * w // (2 * np.pi), 0) * 2 * np.pi / w
    )
    at_turn, at_row = (np.exp(g * x) * np.sin(w * x) for x in (turn, t))
    assert peak == pytest.approx(np.maximum(at_turn, at_row), abs=500 * rtol)
    assert peak_time == pytest.approx(np.where(at_row > at_turn, t, turn), abs=500 * rtol)
    assert (found["peak(y)"][g[:, 0] < 0] == 1).all()


def test_later_growth_does_not_hide_an_early_peak():
    found = hamc.parse("x' = x; x(0) = 1").solve([1, 2, 60], show="peak(x), peak(2*x)")
    with pytest.warns(hamc.HamcWarning, match="still rising at t = 60"):
        assert found["peak(x)"] == pytest.approx(np.exp(found.t))
    assert found["peak(2*x)"] == pytest.approx(2 * np.exp(found.t))


def test_a_fractional_peak_early_or_late():
    """With a fast decay, it lies among the first steps, which are not right point by point."""
    model = hamc.parse("D^0.5 x = -k*x; D^0.5 y = k*x - 2*k*y; x(0) = 1; y(0) = 0; k = 1")
    k = np.geomspace(0.3, 3e3, 9)
    found = model.solve(50, {"k": k}, show="peak(y), peak_time(y), peak(x)")
    z = brentq(lambda z: 2 * z * erfcx(z) - 8 * z * erfcx(2 * z) + 2 / np.pi**0.5, 0.1, 2)
    assert found["peak(y)"] == pytest.approx(erfcx(z) - erfcx(2 * z), rel=1e-8)
    assert found["peak_time(y)"][:, 0] == pytest.approx((z / k) ** 2, rel=1e-5)
    assert (found["peak(x)"] == 1).all()


@pytest.mark.parametrize(
    "words", ["solve --vary gamma=0.2,0.21", "sweep --grid beta=0.1:0.5:3000", "compare"]
)
def test_a_peak_that_has_not_come_is_warned_of_once(cli, write, words):
    command, *rest = words.split()
    early, late = (
        cli(command, write(SIR), *rest, f"--at 1,{t} --show peak(I),peak_time(I)") for t in (5, 900)
    )
    assert early.err.count("I is still rising at t = 5") == 1 and "rising" not in late.err


def test_a_brief_pulse_is_not_missed():
    model = hamc.parse("x' = 50*(exp(-(20*(t - 617.3))^2) - x); x(0) = 0")
    assert model.solve(1000, show="integral(x)")["integral(x)"] == pytest.approx(np.pi**0.5 / 20)


def test_the_integral_of_a_fractional_solution():
    found = hamc.parse("D^0.5 x = -x; x(0) = 1").solve([0.01, 9], show="integral(x)")
    exact = erfcx(found.t**0.5) - 1 + 2 * (found.t / np.pi) ** 0.5
    assert found["integral(x)"] == pytest.approx(exact, rel=1e-8)


def test_rt_follows_events():
    found = hamc.parse(SIR + "when t > 5: beta = 0.1").solve([1, 9], show="Rt, beta*peak(S)")
    assert found["Rt"] == pytest.approx(np.array([2.5, 0.5]) * found["S"] / 1000)
    assert found["beta*peak(S)"] == pytest.approx([495, 99])


def test_r0_and_equilibria_over_a_grid_need_no_times(cli, write, tmp_path, drawn):
    grids = "--grid beta=0.1:1:5 --grid nu=0:0.05:4 --show R0,equilibrium(S) --plot"
    found = cli("sweep", write(VITAL), grids, tmp_path / "f.png").columns
    r0 = vital_r0(found["beta"], found["nu"])
    assert list(found) == ["set", "beta", "nu", "R0", "equilibrium(S)"]
    assert found["R0"] == pytest.approx(r0, rel=1e-12)
    assert found["equilibrium(S)"] == pytest.approx(0.02 / (0.02 + found["nu"]) / np.fmax(r0, 1))
    line = drawn[0].axes[0].collections[-1].get_paths()[0].vertices
    assert vital_r0(*line.T) == pytest.approx(1, rel=0.15)


def test_r0_follows_the_disease_free_state_far():
    model = hamc.parse(
        "S' = S*(1 - S/K) - b*S*I; I' = b*S*I - I; S(0) = 5; I(0) = 1; K = 10; b = 0.3"
    )
    sizes = np.geomspace(1, 1e3, 50)
    assert model.solve(None, {"K": sizes}, show="R0")["R0"][:, 0] == pytest.approx(0.3 * sizes)


@pytest.mark.parametrize(
    "equations",
    [
        "S' = 0.1 - b*(1 + 0.8*cos(t))*S*I - 0.1*S; E' = b*(1 + 0.8*cos(t))*S*I - E; I' = E - I",
        "S' = 0.3*N - b*S*I/N - 0.1*S; E' = b*S*I/N - E; I' = 0.9*E - I; N = S + E + I",
        "S' = I - b*S*I; E' = b*S*I - E; I' = E - I",
    ],
    ids=["periodic", "growing", "closed"],
)
def test_r0_is_that_of_analyse(equations):
    model = hamc.parse(f"{equations}; S(0) = 0.9; E(0) = 0; I(0) = 0.1; b = 2")
    with warnings.catch_warnings(action="ignore"):
        found = model.solve(None, {"b": [0.5, 3]}, show="R0")["R0"][:, 0]
    assert found == pytest.approx([model.analyse({"b": b}).R0 for b in (0.5, 3)])


def test_a_narrow_bistable_range_is_noticed():
    """x^3 - x = k has three roots for |k| < 2/sqrt(27)."""
    k = np.linspace(-9, 20, 88)
    model = hamc.parse("x' = k + (x - 5) - (x - 5)^3; x(0) = 1; k = 1")
    with pytest.warns(hamc.HamcWarning, match="NaN for 3 of 88"):
        x = model.solve(None, {"k": k}, show="equilibrium(x)")["equilibrium(x)"][:, 0] - 5
    assert x**3 - x == pytest.approx(np.where(np.abs(k) < 2 / 27**0.5, np.nan, k), nan_ok=True)


def test_r0_is_nan_where_there_is_none_and_refused_without_an_epidemic(sir):
    with pytest.warns(hamc.HamcWarning, match="R0 is NaN for 1 of 2 sets"):
        found = sir.solve(None, {"gamma": [0, 0.1]}, show="R0")["R0"][:, 0]
    assert found == pytest.approx([np.nan, 5], nan_ok=True)
    with pytest.raises(hamc.InputError, match="R0 cannot be shown"):
        hamc.parse("x' = 1 - x; x(0) = 0").solve(show="R0")["R0"]


def test_two_stable_equilibria_give_nan():
    model = hamc.parse("x' = x*(x - a)*(1 - x); x(0) = 0.5; a = 0.3")
    with pytest.warns(hamc.HamcWarning, match="NaN for 1 of 2 sets"):
        found = model.solve(None, {"a": [0.3, -1]}, show="equilibrium(2*x)")["equilibrium(2*x)"]
    assert found[:, 0] == pytest.approx([np.nan, 2], nan_ok=True)


def test_the_users_own_names_win(cli, write):
    run = cli("solve", write(SIR + "R0 = 7; peak = 2*I"), "--at 0 --show R0,peak(t)")
    assert run.columns == {"t": 0, "R0": 7, "peak(t)": 20}


def test_sensitivities(sir, cli, write):
    found = sir.sensitivity(100, "beta", show="peak(I), R0")
    slope = (sir_peak(0.5 + 1e-5, 0.2) - sir_peak(0.5 - 1e-5, 0.2)) / 2e-5
    assert found.index[:, 0, 0] == pytest.approx([slope, 5], rel=1e-7)
    ranges = {"beta": (0.2, 1), "gamma": (0.1, 0.3), "I(0)": (1, 10)}
    found = sir.sensitivity(show="R0", method="prcc", ranges=ranges, samples=60, progress=False)
    assert found.values["R0"][:, 0] == pytest.approx(found.samples["beta"] / found.samples["gamma"])
    assert found.table()[0] == ["output", "parameter", "index", "low", "high", "p_value"]
    # The p-values are those of the slopes in a regression on the ranks.
    from scipy import stats

    x = np.column_stack([*map(stats.rankdata, found.samples.values()), np.ones(60)])
    slopes, (rest,), *_ = np.linalg.lstsq(x, stats.rankdata(found.values["R0"]), rcond=None)
    scores = np.abs(slopes) / np.sqrt(rest / 56 * np.linalg.inv(x.T @ x).diagonal())
    assert found.p_value.ravel() == pytest.approx(2 * stats.t.sf(scores[:3], 56), rel=1e-6)


def test_a_fit_gives_an_interval_for_the_peak(sir):
    t = np.arange(1.0, 40, 2)
    data = sir.solve(t)["I"] + np.random.default_rng(0).normal(0, 3, len(t))
    with pytest.warns(hamc.HamcWarning, match="up to the last row"):
        fit = sir.fit((t, data), "beta,gamma", "I", show="peak(I)", progress=False)
    value, stderr, (low, high) = fit.derived()["peak(I)"]
    assert value == pytest.approx(sir_peak(**fit.params))
    assert low < value < high and high - low == pytest.approx(2 * 2.1 * stderr, rel=0.1)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("solve --show R0,I", "I depends on time"),
        ("solve", "S depends on time"),
        ("solve --at 1 --show peak(J)", "unknown state or named expression 'J'"),
        ("solve --at 1 --show peak()", "takes one expression"),
        ("solve --at 1 --show R0*k", "'k' is not defined"),
        ("series --order 3 --at 1 --show peak(I)", "Use `solve`"),
        ("sweep --grid beta=1 --show R0 --plot f.png", "one or two grids"),
        ("solve --to 9 --phase S --plot f.png", "two or three names"),
    ],
)
def test_refusals(cli, write, words, message):
    command, _, rest = words.partition(" ")
    run = cli(command, write(SIR), rest)
    assert run.code == 2 and message in run.err


@pytest.mark.parametrize("names", ["S,I", "S,E,I"])
def test_a_phase_portrait_marks_the_equilibria(cli, write, tmp_path, drawn, names):
    cli("solve", write(VITAL), "--to 300 --phase", names, "--plot", tmp_path / "f.png")
    marks = {line.get_label(): line for line in drawn[0].axes[0].lines}
    stable = marks["stable equilibrium"]
    point = stable.get_data() if names == "S,I" else stable.get_data_3d()
    assert point[0] == pytest.approx([1 / vital_r0(0.9, 0)]) and "unstable equilibrium" in marks


def test_a_portrait_says_if_stability_differs_between_its_runs(cli, write, tmp_path, drawn):
    spiral = write("D^a x = x/10 - y + 1; D^a y = x + y/10; x(0) = 1; y(0) = 0; a = 1")
    for orders, differs in [("1,0.8", True), ("0.8,1", True), ("0.7,0.8", False)]:
        cli("solve", spiral, "--at 9 --phase x,y --plot", tmp_path / "f.png", f"--vary a={orders}")
        assert (drawn[-1].axes[0].lines[-1].get_fillstyle() == "left") == differs


@pytest.mark.parametrize(("people", "first"), [(1, 1e-2), (1, 1e-6), (1e7, 1)])
def test_an_endemic_state_far_above_every_initial_value(people, first):
    ross = hamc.parse(
        "H' = p*V*(1 - H/N) - H/50; V' = q*H*(1 - V/N) - V/8; H(0) = 1; V(0) = 0; N = p = q = 1"
    )
    p, q = 10 ** np.random.default_rng(0).uniform(-2, 1, (2, 40))
    found = ross.solve(0, {"p": p, "q": q, "N": people, "H(0)": first}, show="equilibrium(H)")
    exact = people * np.maximum(0, (p * q - 1 / 400) / (q * (p + 1 / 50)))
    assert found["equilibrium(H)"].ravel() == pytest.approx(exact)


def test_curves_of_a_sweep_in_python(sir):
    beta = np.linspace(1, 0.1, 10)
    parts = sir.sweep(300, {"beta": beta}, show="peak(I)")
    x, y = hamc.plot.sweep(parts, show=["peak(I)"]).axes[0].lines[0].get_data()
    assert y == pytest.approx(sir_peak(x, 0.2))
