"""Every option that is given is used, or hamc says that it was not."""

import argparse
import json
import math
import warnings
from contextlib import suppress

import pytest
from numpy.testing import assert_allclose

import hamc
from hamc._cli import _parser
from oracles import EXAMPLES

DECAY = "x' = -beta*k*x; x(0) = 1; beta = 1; k = 1; twice = 2*x"
SIS = "S' = g*I - beta*S*I; I' = beta*S*I - g*I; S(0) = 0.9; I(0) = 0.1; beta = 2; g = 0.5"
(COMMANDS,) = (a.choices for a in _parser()._actions if isinstance(a, argparse._SubParsersAction))
OPTIONS = [
    (command, action.option_strings[0])
    for command, parser in COMMANDS.items()
    for action in parser._actions
    if action.option_strings and action.dest != "help"
]
# Repeats of these are combined. For any other option the last value wins.
COMBINED = {
    *("--along", "--at", "--bounds", "--by", "--orders", "--fit", "--grid", "--guess", "--keep"),
    *(
        "--infected",
        "--loss",
        "--new-infections",
        "--observe",
        "--ranges",
        "--set",
        "--show",
    ),
    *("--scenario", "--phase", "--variance", "--vary", "--weights", "--where"),
}


def two_values(action):
    """Different texts that the option takes."""
    if action.choices:
        return list(action.choices)[:2]
    for texts in (["a=1:2", "b=3:4"], ["a=1", "b=2"], ["1", "2"]):
        with suppress(ValueError, argparse.ArgumentTypeError):
            list(map(action.type or str, texts))
            return texts
    raise AssertionError(f"no values for {action.option_strings}")


def parsed(command, flag, texts):
    """The option's value, and the warnings."""
    parser = COMMANDS[command]
    action = parser._option_string_actions[flag]
    needed = [a for a in parser._actions if a.required]
    for group in parser._mutually_exclusive_groups:
        if group.required and action not in group._group_actions:
            needed.append(group._group_actions[0])
    words = [w for a in needed if a is not action for w in (*a.option_strings, two_values(a)[0])]
    words += [word for text in texts for word in (flag, text) if word]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        value = getattr(parser.parse_args(words), action.dest)
    return value, [str(one.message) for one in caught]


@pytest.mark.parametrize(("command", "flag"), OPTIONS)
def test_each_option_twice(command, flag):
    action = COMMANDS[command]._option_string_actions[flag]
    texts = [None, None] if action.nargs == 0 else two_values(action)
    (first, said), (last, _) = (parsed(command, flag, [text]) for text in texts)
    assert not said
    if action.nargs == 0:
        expected = last, []
    elif isinstance(first, dict):  # formulas by state
        expected = first | last, []
    elif flag in COMBINED and (command, flag) != ("hbar", "--at"):
        expected = first + last, []
    else:
        expected = last, [f"{flag} is given more than once. Only its last value is used."]
    assert repr(parsed(command, flag, texts)) == repr(expected)


def test_vary_twice_gives_every_combination(cli, write):
    run = cli("solve", write(DECAY), "--at 1 --vary beta=1,2 --vary k=3,4 --vary β=0.5")
    assert run.err == ""
    pairs = [(beta, k) for beta in (1, 2, 0.5) for k in (3, 4)]
    assert list(zip(run.columns["beta"], run.columns["k"], strict=True)) == pairs
    assert_allclose(run.columns["x"], [math.exp(-beta * k) for beta, k in pairs], 1e-7)


def test_too_many_combinations_are_refused(cli, write):
    values = ",".join(map(str, range(1000)))
    run = cli("solve", write(DECAY), f"--at 1 --vary beta={values} --vary k={values}")
    assert run.code == 2 and "Use `sweep`" in run.err


def test_lists_are_joined(cli, write):
    run = cli("solve", write(DECAY), "--at 1 --show x --at 2 --show twice,x")
    assert (run.err, run.out.split()[0]) == ("", "t,x,twice")
    assert_allclose(run.columns["twice"], [2 * math.exp(-1), 2 * math.exp(-2)])
    run = cli("sweep", write(DECAY), "--at 1 --grid beta=1:2:2 --grid β=3")
    assert_allclose(run.columns["x"], [math.exp(-beta) for beta in (1, 2, 3)])


def test_where_twice_keeps_the_rows_of_both_values(cli, write):
    data = write("t,x,site\n1,2,a\n2,4,b\n3,6,a\n4,8,b\n5,99,c\n", "data.csv")
    options = "--fit k --observe x=x --where site=a --where site=b --json --intervals wald"
    found = json.loads(cli("fit", write("x' = k; x(0) = 0; k = 1"), data, options).out)
    assert (found["t"], found["params"]["k"]) == ([1, 2, 3, 4], pytest.approx(2))


def test_along_twice_follows_both_parameters(cli, write, tmp_path):
    command = "analyse", write(SIS), "--along beta=0.1:1 --along g=1:3"
    text = cli(*command, "--plot", tmp_path / "both.svg").out
    assert text.count("R0 = beta") == 1 and "at beta = 0.5," in text and "at g = 2," in text
    assert (tmp_path / "both.svg").read_text().count('id="axes_') == 2
    assert cli(*command, "--latex").out.count("transcritical") == 2
    found = json.loads(cli(*command, "--json").out)
    assert [one["bifurcations"][0]["value"] for one in found] == pytest.approx([0.5, 2])


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("solve --set beta=5 --set β=2", "--set beta is given more than once"),
        ("solve --set beta=5 --vary β=2", "--set beta is not used with --vary beta"),
        ("solve --vary beta,k=1 --vary beta=2", "--vary beta is given more than once"),
        ("sweep --set beta=5 --grid beta=2", "the fixed value of beta is not used"),
        ("series --order 30 --hbar -3 --vary hbar=-1 --set k=2", "--hbar is not used"),
    ],
)
def test_of_two_values_for_one_name_one_is_used_with_a_warning(cli, write, options, said):
    command, rest = options.split(" ", 1)
    run = cli(command, write(DECAY), "--at 1", rest)
    assert said in run.err and run.err.count("\n") == 1
    assert_allclose(run.columns["x"], math.exp(-2))


@pytest.mark.parametrize(
    ("options", "idle"),
    [
        ("solve --to 1 --events", "--step 0.5"),
        ("solve --at 2 --events", "--at 1"),
        ("terms --order 2 --adomian", "--hbar -0.5"),
        ("terms --order 2 --adomian", "--method vim"),
        ("terms --order 2 --adomian", "--degree 1"),
        ("terms --order 2 --adomian", "--guess x=1+t"),
        ("terms --order 2 --method dtm", "--degree 1"),
        ("terms --order 2 --method adm --pade", "--expanded"),
        ("terms --order 2", "--keep k"),
        ("terms --order 2 --numbers --set k=2", "--keep k"),
        ("hbar --order 2 --to 1", "--show x"),
        ("hbar --order 2 --to 1 --json", "--latex"),
        ("hbar --order 2 --to 1 --curves", "--per-equation"),
        ("hbar --order 2 --to 1 --curves", "--from 0.5"),
        ("sweep --at 1 --grid k=1", "--in-flight 4"),
        ("sweep --at 1 --grid k=1", "--decimal ,"),
        ("sweep --at 1 --grid k=1", "--encoding cp1251"),
        ("sensitivity --at 1 --by k", "--seed 0"),
        ("sensitivity --at 1 --by k", "--threads 2"),
    ],
)
def test_an_option_with_no_effect_gets_a_warning(cli, write, options, idle):
    command, rest = options.split(" ", 1)
    model = write(DECAY + "\nwhen x < 0.5: x = 1" * ("--events" in rest))
    without, run = (cli(command, model, rest, extra) for extra in ("", idle))
    assert (run.code, run.out, without.err) == (0, without.out, "")
    assert run.err.count("\n") == 1 and " is not used " in run.err
    assert idle.split()[0].strip("-") in run.err


def test_events_of_a_model_that_has_none(cli, write):
    assert "the model has no events" in cli("solve", write(DECAY), "--to 1 --events").err


def test_only_states_are_in_the_figure_of_the_residuals(cli, write, tmp_path):
    options = "--order 12 --to 1 --residual --show x,twice --plot", tmp_path / "residual.svg"
    assert "--show twice is not used in the figure" in cli("series", write(DECAY), *options).err


def test_check_typesets_the_values_that_are_set(cli):
    assert "0.375" in cli("check", EXAMPLES / "sir.ham", "--latex --set beta=0.375").out


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda m: m.solve(1, {"beta": 1.0, "β": 2.0}), "beta is given more than once"),
        (lambda m: m.with_params({"β": 1.0, "beta": 2.0}), "beta is given more than once"),
        (lambda m: m.sweep(1, {"g": [1]}, params={"g": 2}), "fixed value of g is not used"),
        (lambda m: m.sweep(1, {"g": [1]}, in_flight=2), "in_flight is not used"),
        (lambda m: m.sensitivity(1, "g", seed=3), "seed is not used"),
        (lambda m: m.adomian(1, keep=["g"]), "keep g is not used"),
        (lambda m: m.analyse().plot(show="S"), "show is not used"),
    ],
)
def test_an_argument_with_no_effect_gets_a_warning(call, said):
    with pytest.warns(hamc.HamcWarning, match=said):
        call(hamc.parse(SIS))
