"""The passes over the operations, each by itself."""

import math
from fractions import Fraction

import numpy as np
import pytest

from hamc._ir import nodes as ir
from hamc._ir.differentiation import corners, differentiate
from hamc._ir.expansion import expansion_of
from hamc._ir.integral_form import lower_to_integral_form
from hamc._ir.precise import evaluate
from hamc._ir.sparsity import find_sparsity


def values(roots, point):
    found = evaluate(ir.reachable(roots), point)
    return [float(found[root]) for root in roots]


def seeded(form, name):
    change = form.graph.node(ir.Change, ir.Stage.STATE, (), name)
    return {form.program.named[name]: change}, change


def test_a_flow_between_two_states_is_one_operation(program):
    loss, gain = program("S' = -b*S*I; I' = b*I*S - I; S(0) = 1; I(0) = 1; b = 2").rates
    assert loss.signs == (-1,) and loss.args[0] is gain.args[0]


def test_each_operation_is_computed_no_more_often_than_it_must_be(program):
    named = program("x' = c; a = exp(k); b = a*sin(t); c = b*x; x(0) = 1; k = 2").named
    assert [named[name].stage for name in "abc"] == list(ir.Stage)


@pytest.mark.parametrize(
    ("order", "expected"), [(0.4, [0.4, 1, 1]), (1.7, [1, 0.7, 1]), (2.5, [1, 1, 0.5])]
)
def test_an_order_becomes_a_chain_of_components(program, order, expected):
    form = lower_to_integral_form(program("D^a x = -x; x(0) = 1; x'(0) = 0; x''(0) = 0; a = 2.5"))
    assert values([c.order for c in form.components], {"a": order}) == pytest.approx(expected)


def test_a_kink_and_a_jump_are_switches(program):
    form = lower_to_integral_form(program("x' = abs(x) + step(t - 1); x(0) = 1"))
    found = {(switch.is_kink, switch.level.stage) for switch in form.switches}
    assert found == {(True, ir.Stage.STATE), (False, ir.Stage.TIME)}


def test_a_pulse_is_watched_and_a_polynomial_is_not(program):
    pulse = lower_to_integral_form(program("x' = exp(-(t - 5)^2); x(0) = 1"))
    assert values([watch.argument for watch in pulse.watches], {"t": 2}) == [-9]
    assert not lower_to_integral_form(program("x' = x^2 - t; x(0) = 1")).watches


@pytest.mark.parametrize("by", ["x", "k"])
@pytest.mark.parametrize(
    "rate", ["x^k/(1 + k*x)", "Gamma(k + x)*t^k", "min(x, k)*acos(x/3)", "log(x)*erf(k*x) - tan(k)"]
)
def test_a_derivative_by_a_state_or_a_parameter(program, rate, by):
    form = lower_to_integral_form(program(f"x' = {rate}; x(0) = 1; k = 1.3"))
    seeds, change = seeded(form, by)
    point, step = {"x": 0.8, "k": 1.3, "t": 0.5}, 1e-5
    sides = [values(form.rates, point | {by: point[by] + h})[0] for h in (step, -step)]
    (slope,) = values(differentiate(form.graph, form.rates, seeds).of_roots, point | {change: 1})
    assert slope == pytest.approx((sides[0] - sides[1]) / (2 * step), rel=1e-8)


def test_a_power_of_zero_does_not_change_with_its_exponent(program):
    form = lower_to_integral_form(program("x' = x^k; x(0) = 1; k = 1.3"))
    seeds, change = seeded(form, "k")
    slopes = differentiate(form.graph, form.rates, seeds).of_roots
    assert values(slopes, {"x": 0, "k": 1.3, change: 1}) == [0]


@pytest.mark.parametrize(
    "factor", ["abs(k - 2)", "max(k, 2)", "floor(k)", "step(k - 2)", "steps(k, 0: 1, 2: 3)"]
)
def test_a_corner_has_no_derivative(program, factor):
    form = lower_to_integral_form(program(f"x' = {factor}*x; x(0) = 1; k = 1"))
    seeds, change = seeded(form, "k")
    mark = corners(form.graph, form.rates, differentiate(form.graph, form.rates, seeds).changes)
    found = [values([mark], {"k": k, change: d})[0] for k, d in ((2, 1), (2, 0), (2.5, 1))]
    assert math.isnan(found[0]) and found[1:] == [0, 0]


def test_the_rounding_bound_sees_a_cancellation(program):
    form = lower_to_integral_form(program("x' = k*x - k*y; y' = 0; x(0) = 1; y(0) = 1; k = 1e9"))
    (bound,) = values([form.rounding[form.rates[0]]], {"x": 1, "y": 1, "k": 1e9})
    assert 1e9 <= bound <= 1e10


@pytest.mark.parametrize("seed", range(5))
def test_columns_of_one_colour_share_no_row(seed):
    links = np.random.default_rng(seed).random((30, 30)) < 0.08
    found = find_sparsity([sum(1 << int(j) for j in np.flatnonzero(row)) for row in links])
    colours = np.array(found.colours)
    assert all(len(set(colours[row])) == row.sum() for row in links)
    assert colours.max() < 15


def test_the_powers_of_t_in_a_series(program):
    expansion = expansion_of(program("D^0.5 x = t^0.3*x + t; x(0) = 1"))
    assert {power.value for power in expansion.powers} == {Fraction(3, 10), 1}
    assert not expansion.is_endless
    assert expansion_of(program("x' = cos(t)*x; x(0) = 1")).is_endless
