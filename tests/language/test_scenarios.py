import math

import pytest

import hamc

DECAY = """x' = -k*x + g[1] - g[2]; x(0) = 2; k = 1; g = [0, 0]; half = k/2
scenario slow: k = 1/4
scenario large: x(0) = 8, g = [3, 3],
    k = log(2)
"""


def test_a_scenario_is_a_set_of_values():
    large = {"x(0)": 8, "g[1]": 3, "g[2]": 3, "k": pytest.approx(math.log(2))}
    model = hamc.parse(DECAY)
    assert model.scenarios == {"baseline": {}, "slow": {"k": 0.25}, "large": large}
    assert model.with_params({"k": 3}).scenarios == model.scenarios


def test_the_word_is_not_reserved():
    assert hamc.parse("x' = -scenario*x; x(0) = 1; scenario = 2").params["scenario"] == 2


@pytest.mark.parametrize("command", ["solve", "series --order 25"])
def test_several_scenarios_get_a_column(cli, write, command):
    header, *rows = cli(command, write(DECAY), "--at 1 --scenario all").out.splitlines()
    found = {row.split(",")[0]: float(row.split(",")[2]) for row in rows}
    assert header == "scenario,t,x"
    assert found == pytest.approx({"baseline": 2 / math.e, "slow": 2 * math.exp(-0.25), "large": 4})


@pytest.mark.parametrize(
    "command",
    [
        "check",
        "terms --order 2",
        "solve --at 1",
        "reach --order 5",
        "hbar --order 3 --to 1",
        "sweep --at 1 --grid x(0)=1,2",
        "analyse",
        "sensitivity --at 1 --by k",
    ],
)
def test_one_scenario_acts_like_set(cli, write, command):
    name, _, rest = command.partition(" ")
    plain, chosen, given = (
        cli(name, write(DECAY), rest, extra) for extra in ("", "--scenario slow", "--set k=0.25")
    )
    assert plain != chosen == given


def test_set_wins_and_says_so(cli, write):
    run = cli("solve", write(DECAY), "--at 1 --scenario slow --set k=0")
    assert run.columns["x"] == 2 and "k of the scenario slow is not used" in run.err


def test_a_scenario_that_cannot_be_used_is_refused(cli, write):
    assert "Did you mean 'slow'" in cli("solve", write(DECAY), "--at 1 --scenario slo").err
    assert "takes one scenario" in cli("analyse", write(DECAY), "--scenario all").err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("scenario a: kk = 1", "Did you mean k"),
        ("scenario a: half = 1", "follows from"),
        ("scenario a: x = 1", r"set x\(0\)"),
        ("scenario a: k = k/2", "must be a finite number"),
        ("scenario a: k = 1, k = 2", "sets k twice"),
        ("scenario a: g = [1, 2, 3]", "takes 2 of these"),
        ("scenario a k = 1", "cannot read"),
        ("scenario a: k", "with '='"),
        ("scenario slow: k = 1", "an earlier scenario"),
        ("scenario baseline: k = 1", "own values"),
    ],
)
def test_a_wrong_statement_is_explained(line, message):
    with pytest.raises(hamc.InputError, match=message):
        hamc.parse(DECAY + line)
