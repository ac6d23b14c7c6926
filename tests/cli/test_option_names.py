"""An option has the same name in every command and in Python."""

import inspect
import re

import pytest

import hamc
from hamc._base.aliases import ALIASES
from hamc._boundary.model import BoundaryModel
from hamc._cli import _parser
from hamc._cli.reporting import as_typed
from hamc._data.reading import Reading
from oracles import EXAMPLES, ROOT

(COMMANDS,) = (action.choices for action in _parser()._subparsers._group_actions)
Model, Series, Fit = hamc.Model, hamc.Series, hamc.Fit
# The calls that do each command's work. `hamc.report` takes its keywords from the command.
CALLS = {
    "check": [Model.check],
    "terms": [Model.terms],
    "series": [Model.series, Series.__call__, hamc.plot.solutions],
    "solve": [Model.solve, BoundaryModel.solve],
    "hbar": [Model.series, Series.optimal_hbar, hamc.plot.hbar_curves],
    "reach": [Model.series, Series.reach],
    "convergence": [BoundaryModel.convergence, Model.series],
    "sweep": [Model.sweep],
    "analyse": [Model.analyse, hamc.Analysis.plot],
    "sensitivity": [Model.sensitivity],
    "fit": [Model.fit, Fit.intervals],
    "compare": [hamc.compare, Model.fit, Reading],
    "control": [Model.control, hamc.OptimalControl.strategies, hamc.OptimalControl.plot],
    "export": [Model.export],
    "import": [hamc.load],
}
REFERENCE = (ROOT / "docs" / "reference.md").read_text()
EXCEPTIONS = REFERENCE.partition("## The same options in Python")[2].partition("\n## ")[0]


def flags_of(command):
    return {flag for action in COMMANDS[command]._actions[1:] for flag in action.option_strings}


@pytest.mark.parametrize("command", sorted(COMMANDS.keys() - {"analyze", "report"}))
def test_an_option_is_a_keyword_unless_the_reference_says_what_it_is(command):
    calls = map(inspect.unwrap, CALLS[command])
    keywords = {name for call in calls for name in inspect.signature(call).parameters}
    named = {"--" + name.replace("_", "-") for name in keywords}
    assert flags_of(command) - named - set(re.findall("--[a-z-]+", EXCEPTIONS)) == set()


def test_no_two_names_differ_only_by_a_plural():
    calls = [inspect.unwrap(call) for listed in CALLS.values() for call in listed]
    names = {name for call in calls for name in inspect.signature(call).parameters}
    names |= {flag[2:].replace("-", "_") for command in COMMANDS for flag in flags_of(command)}
    different_things = {"order", "set", "start"}
    assert {name for name in names if f"{name}s" in names} == different_things


@pytest.mark.parametrize("command", COMMANDS)
def test_an_alias_is_the_same_option_and_is_not_in_the_help(command):
    parser = COMMANDS[command]
    for flag in flags_of(command) & ALIASES.keys():
        assert parser._option_string_actions[ALIASES[flag]] is parser._option_string_actions[flag]
        assert not re.search(rf"{ALIASES[flag]}\b", parser.format_help())
        assert f"`{ALIASES[flag]}`" in EXCEPTIONS


def test_an_option_and_its_alias_combine(cli):
    asked = "sensitivity", EXAMPLES / "school.ham", "--at 4 --method prcc --samples 20"
    new = cli(*asked, "--ranges beta=1:2 --ranges gamma=0.3:0.7 --set I0=2")
    assert new.code == 0
    assert cli(*asked, "--range beta=1:2 --ranges gamma=0.3:0.7 --params I0=2") == new
    unused = cli("compare", EXAMPLES / "school.ham", "--at 1 --weight 2")
    assert "--weights is not used without --data" in unused.err


def test_a_keyword_and_its_alias(load):
    solution = load("school").solve(4)
    for keywords in ({"show": "I"}, {"names": ["I"]}):
        assert [axes.get_ylabel() for axes in hamc.plot.solutions(solution, **keywords).axes] == [
            "$I(t)$"
        ]
    with pytest.raises(hamc.InputError, match="another name for `show`"):
        hamc.plot.solutions(solution, show="I", names=["S"])


@pytest.mark.parametrize(
    ("keyword", "value", "texts"),
    [
        ("params", {"beta": 0.3, "g": [1, 2]}, ["beta=0.3", "g=1,2"]),
        ("bounds", {"beta": (0, None), "k": "1:2"}, ["beta=0:", "k=1:2"]),
        ("where", {"site": ["a", "b"]}, ["site=a", "site=b"]),
        ("observe", {"I": "cases", "R": None}, ["I=cases", "R"]),
        ("t", (1, 2.5), ["1", "2.5"]),
        ("since", None, []),
    ],
)
def test_a_report_takes_the_values_that_the_methods_take(keyword, value, texts):
    assert as_typed(keyword, value) == texts


def test_the_help_has_each_command_under_one_job(cli):
    listed = re.findall(r"(?m)^  ([a-z]+)  ", cli("--help").out)
    assert sorted(listed) == sorted(COMMANDS.keys() - {"analyze"})
