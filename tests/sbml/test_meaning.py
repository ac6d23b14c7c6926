"""Imported models against closed forms, worked out from the SBML specification."""

import gzip
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import erfcx

import hamc
from sbml_files import (
    COMP,
    DECAY,
    compartment,
    document,
    event,
    function,
    initially,
    parameter,
    rate,
    reaction,
    rule,
    species,
)
from sbml_files import math as mathml

T = np.array([0, 0.5, 1.5, 3])


@pytest.fixture
def imported(write):
    return lambda *elements, **parts: hamc.load(write(document(*elements, **parts), "model.xml"))


def agree(solution, **expected):
    for name, values in expected.items():
        assert_allclose(solution[name], values, rtol=1e-9, atol=1e-13, err_msg=name)


def test_reactions_move_amounts_between_concentrations(imported):
    model = imported(
        compartment("inner", 2),
        compartment("outer", 5),
        species("A", "inner", 'initialAmount="6"'),
        species("B", "outer", 'initialConcentration="1" conversionFactor="ten"'),
        species("C", "outer", 'initialConcentration="2"', is_amount=True),
        species("food", "inner", 'initialConcentration="4"', is_boundary=True),
        parameter("ten", 10).replace("false", "true"),
        parameter("k", 99),
        reaction("out", "k*A*food", {"A": -1, "food": -1, "B": 2, "C": 1}, {"k": 0.25}),
    )
    moved = 6 * (1 - np.exp(-T / 2))
    agree(model.solve(T), A=(6 - moved) / 2, B=1 + 4 * moved, C=10 + moved, out=(6 - moved) / 2)
    assert (model.params["out_k"], model.params["k"], model.params["food"]) == (0.25, 99, 4)


def test_a_growing_compartment_dilutes_every_concentration(imported):
    model = imported(
        compartment("cell", 2),
        rate("cell", "1"),
        species("A", "cell", 'initialConcentration="3"'),
        species("inert", "cell", 'initialAmount="5"', is_boundary=True),
        species("held", "cell", 'initialAmount="8"'),
        rate("held", "0"),
        reaction("loss", "A*cell", {"A": -1}),
        parameter("slope"),
        rule("slope", "rateOf(inert)"),
    )
    agree(model.solve(T), A=6 * np.exp(-T) / (2 + T), inert=5 / (2 + T), slope=-5 / (2 + T) ** 2)
    agree(model.solve(T), held=4)


def test_a_unit_volume_is_dropped_only_where_it_cancels(imported):
    base = compartment("V", 1), species("A", "V", 'initialConcentration="1"')
    cancelling = imported(*base, reaction("loss", "1*V*A", {"A": -1}))
    assert "A' = -loss\n" in cancelling.text
    assert "loss = A\n" in cancelling.text
    agree(cancelling.solve(T, {"V": 2}), A=np.exp(-T))
    agree(imported(*base, reaction("loss", "A", {"A": -1})).solve(T, {"V": 2}), A=np.exp(-T / 2))


def test_arguments_and_local_parameters_capture_nothing(imported):
    model = imported(
        function("less", "lambda(a, b, a - b)"),
        parameter("a", 1),
        parameter("b", 4),
        compartment("V", 1),
        species("A", "V", 'initialAmount="0"'),
        reaction("r", "less(b, a) + 10*k + 100*r_k", {"A": 1}, {"k": 2, "r_k": 3}),
    )
    agree(model.solve(T), A=323 * T)


def test_an_initial_assignment_holds_only_at_the_start(imported):
    model = imported(
        *DECAY,
        *map(parameter, ("twice", "kept", "y")),
        rule("twice", "2*x + time"),
        initially("kept", "twice + k"),
        initially("y", "kept"),
        rate("y", "kept"),
        event("faster", "time >= 1", {"k": "1"}),
    )
    agree(model.solve(T), y=2.5 * (1 + T), x=np.exp(-T / 2 - np.maximum(T - 1, 0) / 2))
    agree(model.solve(T, {"x(0)": 2}), y=4.5 * (1 + T))


def test_functions_in_a_model_with_no_state(imported):
    a, b = 0.3, -7.0
    cases = {
        "a - (b - a) - -b": a - (b - a) + b,
        "a/(b*a)/(a/b)": 1 / a,
        "-(a^2) + (-a)^2 + (a^2)^3 + 2^-a": a**6 + 2**-a,
        "root(3, a) + sqrt(a) + log(2, a) + log10(a)": (
            a ** (1 / 3) + a**0.5 + math.log2(a) + math.log10(a)
        ),
        "quotient(b, 2) + 10*rem(b, 4)": -33,
        "factorial(4) + ceil(a) + floor(-a) + max(a, b, 0) + min(b)": 24 + a + b,
        "sec(a) + 2*csc(a) + 3*cot(a)": 1 / math.cos(a) + 2 / math.sin(a) + 3 / math.tan(a),
        "sech(a) + 2*csch(a) + 3*coth(a)": 1 / math.cosh(a) + 2 / math.sinh(a) + 3 / math.tanh(a),
        "arcsinh(b) + 2*arccosh(-b) + 3*arctanh(a)": (
            math.asinh(b) + 2 * math.acosh(-b) + 3 * math.atanh(a)
        ),
        "arcsec(b) + 2*arccsc(b) + 3*arccot(b)": (
            math.acos(1 / b) + 2 * math.asin(1 / b) + 3 * math.atan(1 / b)
        ),
        "arcsech(a) + 2*arccsch(b) + 3*arccoth(b)": (
            math.acosh(1 / a) + 2 * math.asinh(1 / b) + 3 * math.atanh(1 / b)
        ),
        "xor(a > 0, b < 0, a) + 2*implies(a > 0, b > 0) + 4*lt(b, 0, a) + 8*!(a > 0 || b > 0)": 5,
        "piecewise(1, a < b, 2, (a > 0 || b > 0) && b > 0, 3)": 3,
        "piecewise(1, a < b, 2, a > b)": 2,
        f"piecewise({', '.join(f'{n}, -10*b <= {n}' for n in range(100))}, -1)": 70,
        "avogadro*1.1e-23 + exponentiale^a*pi": 6.02214179 * 1.1 + math.e**a * math.pi,
    }
    names = [f"y{n}" for n in range(len(cases))]
    rules = map(rule, names, cases)
    model = imported(parameter("a", a), parameter("b", b), *map(parameter, names), *rules)
    solution = model.solve([1])
    assert_allclose([solution[name][0] for name in names], list(cases.values()), rtol=1e-13)


def test_a_piecewise_with_no_piece_that_holds_is_no_number(imported):
    model = imported(parameter("x", 0), rate("x", "piecewise(1, time < 1)"))
    agree(model.solve([0.5]), x=[0.5])
    with pytest.raises(hamc.ComputationError):
        model.solve([2])


def test_delays_of_formulas_and_their_history(imported):
    model = imported(
        *map(parameter, ("x", "y")),
        parameter("z", 0),
        initially("x", "3*time"),
        rate("x", "1"),
        rule("y", "delay(2*x + time, 1)"),
        rate("z", "delay(delay(x, 0.5), 0.5)"),
    )
    past = np.where(T < 1, 3, 1) * (T - 1)
    agree(model.solve(T), y=2 * past + T - 1, z=past * (T - 1) / 2 - 1.5)


def test_nothing_changes_before_the_start(imported):
    rules = rule("now", "rateOf(x)"), rule("then", "delay(now, 1)")
    model = imported(*DECAY, parameter("now"), parameter("then"), *rules)
    agree(model.solve(T), then=np.where(T < 1, 0, -np.exp((1 - T) / 2) / 2))


def test_an_event_at_the_start_fires_only_if_its_trigger_starts_false(imported):
    model = imported(
        *(parameter(name, 0) for name in "abc"),
        event("fires", "time <= 0", {"a": "1"}, at_start=True),
        event("sleeps", "time >= 0", {"b": "1"}),
        event("follows", "a > 0.5", {"c": "a + 1"}),
    )
    agree(model.solve(T), a=1, b=0, c=2)


@pytest.mark.parametrize(("trigger_values", "b"), [(True, 1), (False, 2)])
def test_simultaneous_events(imported, trigger_values, b):
    model = imported(
        parameter("a", 1),
        parameter("b", 5),
        parameter("c", 0),
        event("first", "time >= 1", {"a": "2"}),
        event("second", "time >= 1", {"b": "a"}, trigger_values=trigger_values),
        event("stays", "time >= 1 && a < 2", {"c": "c + 1"}, trigger_values=False),
        event("lapses", "time >= 1 && a < 2", {"c": "10"}, persistent=False),
    )
    agree(model.solve([0.5, 2]), a=[1, 2], b=[5, b], c=[0, 1])


def test_resizing_a_compartment_keeps_amounts(imported):
    model = imported(
        compartment("V", 1),
        *(species(name, "V", 'initialConcentration="4"') for name in ("A", "ruled")),
        rate("ruled", "1"),
        event("split", "time >= 1", {"V": "2"}),
        event("refill", "time >= 2", {"A": "7"}),
    )
    agree(model.solve(T), A=[4, 4, 2, 7], ruled=[4, 4.5, 3, 4.5])


def test_level_2(write):
    text = f"""<?xml version="1.0" encoding="ISO-8859-1"?>
    <sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4">
    <model name="Modèle"><listOfCompartments><compartment id="V" size="2"/></listOfCompartments>
    <listOfSpecies><species id="A" compartment="V" initialAmount="0"/></listOfSpecies>
    <listOfReactions><reaction id="r"><listOfProducts><speciesReference species="A">
    <stoichiometryMath>{mathml("2*time")}</stoichiometryMath></speciesReference></listOfProducts>
    <kineticLaw>{mathml("k")}<listOfParameters><parameter id="k" value="3"/></listOfParameters>
    </kineticLaw></reaction></listOfReactions></model></sbml>"""
    model = hamc.load(write(text.encode("latin-1"), "no_suffix"))
    assert model.text.startswith(
        "# Model: Modèle\n# Imported from no_suffix (SBML Level 2 Version 4)."
    )
    agree(model.solve(T), A=1.5 * T**2)


def test_a_submodel_in_another_file(imported, write):
    write(document(*DECAY), "part one.xml")
    model = imported(
        root=COMP,
        inside='<comp:listOfSubmodels><comp:submodel comp:id="sub" comp:modelRef="part"/>'
        "</comp:listOfSubmodels>",
        after="<comp:listOfExternalModelDefinitions><comp:externalModelDefinition "
        'comp:id="part" comp:source="part%20one.xml"/></comp:listOfExternalModelDefinitions>',
    )
    agree(model.solve(T), sub__x=np.exp(-T / 2))


def test_ids_that_are_words_of_the_language(imported):
    names = ("t", "exp", "if", "when", "D", "floor")
    model = imported(
        *(parameter(name, 1) for name in names),
        rate("t", "piecewise(if + when, exp > 0, 0)"),
        rate("D", "-D^floor"),
    )
    agree(model.solve(T), t_=1 + 2 * T, D=np.exp(-T))
    assert {"exp_", "if_", "when", "floor"} <= model.params.keys()
    assert "# t is called t_ here." in model.text


def test_the_command_makes_a_model_fractional(cli, write, tmp_path):
    source, out = write(document(*DECAY), "decay.xml"), tmp_path / "decay.ham"
    assert cli("import", source, "--order alpha --set alpha=0.5 --out", out).code == 0
    assert "D^alpha x = -k*x\n" in out.read_text()
    agree(cli("solve", out, "--at 0,0.5,1.5,3").columns, x=erfcx(0.5 * np.sqrt(T)))
    agree(cli("solve", source, "--at 0,0.5,1.5,3").columns, x=np.exp(-T / 2))


def test_what_the_file_states_stays_when_a_unit_volume_is_set(imported):
    model = imported(
        compartment("V", 1),
        species("A", "V", 'initialAmount="6"'),
        species("B", "V", 'initialConcentration="2"', is_amount=True),
        species("food", "V", 'initialAmount="9"', is_boundary=True),
        reaction("r", "V*food", {"food": -1, "A": 1, "B": 1}),
    )
    agree(model.solve(T, {"V": 3}), A=2 + 3 * T, B=6 + 9 * T)
    with pytest.warns(hamc.HamcWarning, match="_initial is used for .* while V is 1"):
        agree(model.solve(T, {"A(0)": 1, "B(0)": 4, "food": 2}), A=1 + 2 * T, B=4 + 2 * T)


def test_faults_in_units_and_diagrams_do_not_matter(write):
    layout = 'xmlns:d="http://www.sbml.org/sbml/level3/version1/layout/version1" d:required="false"'
    diagram = "<d:listOfLayouts><d:layout/></d:listOfLayouts>"
    for text in (
        document(*DECAY, model='timeUnits="fortnight" sboTerm="none"'),
        document(*DECAY, inside="<listOfUnitDefinitions><unitDefinition/></listOfUnitDefinitions>"),
        document(*DECAY, root=layout, inside=diagram),
        document(*DECAY, root=layout)
        .replace("level3/version2/core", "level2/version4")
        .replace('level="3" version="2"', 'level="2" version="4"'),
    ):
        agree(hamc.load(write(text, "model.xml")).solve(T), x=np.exp(-T / 2))


def test_what_is_left_out_is_said(imported):
    limit = f"<listOfConstraints><constraint>{mathml('x > 0')}</constraint></listOfConstraints>"
    with pytest.warns(hamc.HamcWarning, match="constraint .* will not be tested"):
        assert "# Note: " in imported(*DECAY, inside=limit).text
    with pytest.warns(hamc.HamcWarning, match="'k' .* has no formula"):
        imported(*DECAY, '<initialAssignment symbol="k"/>')
    extra = 'xmlns:e="http://www.sbml.org/sbml/level3/version1/extra/version1" e:required="false"'
    with pytest.warns(hamc.HamcWarning, match="package 'extra' is left out"):
        imported(*DECAY, root=extra)


def test_a_packed_file(write, monkeypatch):
    packed = gzip.compress(document(*DECAY, inside=" " * 5000).encode())
    agree(hamc.load(write(packed, "model.xml.gz")).solve(T), x=np.exp(-T / 2))
    with pytest.raises(hamc.InputError, match="cannot unpack"):
        hamc.load(write(packed[:-20], "model.xml.gz"))
    monkeypatch.setattr("hamc._base.limits.SBML_BYTES", 4000)
    with pytest.raises(hamc.InputError, match="larger than the limit"):
        hamc.load(write(packed, "model.xml.gz"))


@pytest.mark.parametrize("name", ["t = 0 is 2020-03-01", "origin 2020-03-01"])
def test_no_name_sets_the_origin(imported, name):
    label = f'name="{name}"'
    model = imported(*DECAY, parameter("p", 1, label), model=label)
    assert f"# Model: {name}\n" in model.text
    assert model._compiled.clock.origin is None
