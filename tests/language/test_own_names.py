"""No word of the language is reserved against the user's names, apart from the first functions."""

import numpy as np
import pytest

import hamc
from hamc._language.functions import FUNCTIONS, RESERVED
from hamc._language.resolve import parse_system
from hamc._language.tokens import Source

KEYWORDS = "when every from until at index origin sum linear steps matrix ln delayed"
OPERATORS = "D d D_t _t _0D D_C CD D_AB D_ABC D_CF D_CF0 D_RL ABD C AB CF RL dt dx dW noise u_xx"
FUNCTION_NAMES = [name for name in FUNCTIONS if name.isidentifier() and name not in RESERVED]
WORDS = [*KEYWORDS.split(), *OPERATORS.split(), *FUNCTION_NAMES]

# All of these are models of the first release, with @ for the name.
FORMS = [
    "@' = -@\n@(0) = 1",
    "D^0.5 @ = -@(t)*@(0)\n@(0) = 1\n0 = @ - @(0)",
    "D^q @(t) = @^2\n@[0] = 1\nq = 0.5",
    "D^(q + 1)(@) = -@\n@(0) = 1\n@'(0) = 0\nq = 0.5",
    "d@/dt = 1 - @\n@(0) = 1",
    "d^2 @/dt^2 = -@\n@(0) = 1\n@'(0) = 0",
    "D^@ y = @*y - @^2 + y^@ + y/@\ny(0) = @\n@ = 0.5",
    "D^@(y) = @^exp(y) + @^y(t) + @^y(0)\ny(0) = 1\n@ = 0.5",
    "y' = @(t) + max(@, 1)\n@(t) = 2*y\ny(0) = 1",
    "y' = dz/@ + @/dz\n@ = [2 + y]\ndz = 3\ny(0) = 1",
]


def meaning(form, name):
    system = parse_system(Source("model", form.replace("@", name)))
    assert not system.scope.notes

    def renamed(value):
        plain = {s: type(s)(s.name.replace(name, "w", 1)) for s in value.free_symbols}
        return value.xreplace({s: plain[s] for s in plain if s.name.split("(")[0] == name})

    values = [line.value for line in system.statements] + [e.order for e in system.equations]
    return [line.kind for line in system.statements], [renamed(value) for value in values]


@pytest.mark.parametrize("form", FORMS)
def test_a_word_means_what_any_other_name_does(form):
    for word in WORDS:
        assert meaning(form, word) == meaning(form, "w"), word


def test_a_state_for_each_word_is_solved():
    lines = [f"D^1 {word} = -{word}\n{word}(0) = {k}" for k, word in enumerate(WORDS)]
    solution = hamc.parse("\n".join(lines)).solve([1])
    values = [solution[word][0] for word in WORDS]
    assert values == pytest.approx(np.arange(len(WORDS)) / np.e)


def test_the_users_dx_over_dt_is_a_quotient_with_a_warning_also_when_cached():
    text = "dx/dt = -x\ny' = dx/dt\nx(0) = 1\ny(0) = 0\ndx = 10\ndt = 4"
    for _ in range(2):
        with pytest.warns(hamc.HamcWarning, match="line 2: dx/dt is read as your dx divided"):
            model = hamc.parse(text)
        assert model.solve([1])["y"] == pytest.approx([2.5])
    assert "program" not in vars(model._compiled)


@pytest.mark.parametrize(
    ("right", "rate"),
    [("(dx)/dt", "dx/dt"), ("dose/dt", "dose/dt"), ("dy/dt + 2*dy/dt", "3*D(y, 1)")],
)
def test_quotients_and_derivatives_that_are_not_in_doubt(right, rate):
    text = f"z' = {right}\nx' = 1; y' = 1\nx(0) = y(0) = z(0) = 0\ndx = dose = dt = 4"
    system = parse_system(Source("model", text))
    assert (str(system.equations[0].rate), system.scope.notes) == (rate, {})


def test_dx_over_dt_is_the_derivative_where_x_has_no_other_equation():
    system = parse_system(Source("model", "0 = dx/dt + x\nx(0) = 1\ndx = dt = 2"))
    assert str(system.equations[0].rate) == "-x"
