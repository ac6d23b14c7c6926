import random
import re
import subprocess
import sys
from contextlib import suppress

import pytest

import hamc
from sbml_files import (
    COMP,
    DECAY,
    compartment,
    document,
    event,
    function,
    initially,
    math,
    parameter,
    rate,
    reaction,
    rule,
    species,
)

CELL = compartment("V", 1), species("A", "V", 'initialAmount="1"')
PACKAGE = 'xmlns:{0}="http://www.sbml.org/sbml/level3/version1/{0}/version1" {0}:required="{1}"'


def dose(more):
    return event("dose", "time > 1", {"x": "1"}, more=more)


def external(source):
    return document(
        root=COMP,
        inside=submodels("part"),
        after="<comp:listOfExternalModelDefinitions><comp:externalModelDefinition "
        f'comp:id="part" comp:source="{source}"/></comp:listOfExternalModelDefinitions>',
    )


def submodels(*names):
    each = (f'<comp:submodel comp:id="s{n}" comp:modelRef="{of}"/>' for n, of in enumerate(names))
    return f"<comp:listOfSubmodels>{''.join(each)}</comp:listOfSubmodels>"


def doubling_submodels(count):
    each = (
        f'<comp:modelDefinition id="d{n}">{submodels(*[f"d{n - 1}"] * 2) * (n > 0)}'
        "</comp:modelDefinition>"
        for n in range(count + 1)
    )
    definitions = f"<comp:listOfModelDefinitions>{''.join(each)}</comp:listOfModelDefinitions>"
    return document(root=COMP, inside=submodels(f"d{count}"), after=definitions)


def doubling_functions(count):
    each = (function(f"f{n + 1}", f"lambda(a, f{n}(f{n}(a)))") for n in range(count))
    first = function("f0", "lambda(a, a*a)")
    return document(first, *each, parameter("x", 1), rate("x", f"f{count}(x)"))


def raw_rate(mathml):
    return document(parameter("x", 1), rate("x", "x").replace("<ci> x </ci>", mathml))


REFUSED = {
    r"algebraicRule \(line \d+\)": document(
        parameter("x", 1), f"<algebraicRule>{math('x - 1')}</algebraicRule>"
    ),
    "reaction 'r' .* is fast": document(
        *CELL, reaction("r", "A", {"A": -1}, more='fast="true"'), version=1
    ),
    "reaction 'r' .* no kinetic law": document(*CELL, '<reaction id="r" reversible="false"/>'),
    "event 'dose' .* a delay": document(*DECAY, dose(f"<delay>{math('1')}</delay>")),
    "event 'dose' .* a priority": document(*DECAY, dose(f"<priority>{math('1')}</priority>")),
    "flux balance": document(version=1, root=PACKAGE.format("fbc", "false")),
    "package 'qual'": document(version=1, root=PACKAGE.format("qual", "true")),
    "'x' has a delay that varies": document(parameter("x", 1), rate("x", "delay(x, time/2)")),
    "parameter 'k' has no value": document(parameter("x", 1), parameter("k"), rate("x", "k")),
    "parameter 'k' .* inf": document(parameter("k", "INF")),
    "rate rule for its concentration": document(
        *CELL, *DECAY, rate("A", "1"), rule("V", "x"), dose("")
    ),
    "'both' sets the concentration 'A'": document(
        *CELL, *DECAY, rule("V", "x"), event("both", "time > 1", {"x": "2", "A": "2"})
    ),
    r"line \d+: not valid SBML: .*'y'": document(parameter("x", 1), rate("x", "y")),
    r"line \d+: not valid SBML: .*XML": document(*DECAY)[:-30],
    "line 1: not valid SBML": "<html><body>Not found</body></html>",
    "no XML entities": document(*DECAY).replace("\n", '<!DOCTYPE sbml [<!ENTITY a "b">]>', 1),
    "nested or chained": raw_rate("<apply><abs/>" * 9000 + "<ci>x</ci>" + "</apply>" * 9000),
    "chained past": raw_rate("<apply><plus/>" + "<ci>x</ci>" * 90_000 + "</apply>"),
    "'1,5' is no number": raw_rate("<cn>1,5</cn>"),
    "the base 10": raw_rate('<cn type="integer" base="2">101</cn>'),
    "no argument": document(*DECAY[:2], rate("x", "rateOf(k)").replace("<ci> k </ci>", "")),
    "must come first": document(*DECAY[:2], rate("x", "rateOf(k)")).replace(
        "<apply>", "<apply><abs/>"
    ),
    "compartment of this <species> is empty": document(species("A", "", 'initialAmount="1"')),
    "not valid SBML: .*namespace": '<sbml level="3" version="2"><model/></sbml>',
    "wrong operands": document(
        function("f", "lambda(a, a/2)").replace('<cn type="integer"> 2 </cn>', ""),
        parameter("x", 1),
        rate("x", "f(x)"),
    ),
    "a formula passes the limit": doubling_functions(6),
    "submodels pass the limit": doubling_submodels(40),
    "contains itself": external("model.xml"),
    "'part' .* not a file": external("missing.xml"),
    "'urn:miriam:x', outside the model's folder": external("urn:miriam:x"),
}


@pytest.mark.parametrize("words", REFUSED)
def test_what_is_refused(write, words):
    with pytest.raises(hamc.InputError, match=rf"model\.xml: .*{words}"):
        hamc.load(write(REFUSED[words], "model.xml"))


RICH = document(
    *CELL,
    *DECAY,
    function("f", "lambda(a, b, a/(1 + b^2))"),
    parameter("y"),
    initially("k", "2*A"),
    rule("y", "piecewise(delay(x, 1), time < 2 && A > 0, rateOf(x))"),
    reaction("r", "V*f(A, q)", {"A": -1}, {"q": 3}),
    event("low", "A < 0.5", {"x": "x + 1"}, at_start=True, trigger_values=False),
)
WORDS = ["", "0", "-1", "1e308", "NaN", "true", "t", "x", "A", "V", "r", "f"]


def damaged(generator, text):
    """Still XML: with another word for a value, or an element dropped, doubled or exchanged."""
    if generator.random() < 0.4:
        found = generator.choice(list(re.finditer(r'(?<==")[\w.]+(?=")|(?<=> )[\w.]+(?= <)', text)))
        return text[: found.start()] + generator.choice(WORDS) + text[found.end() :]
    elements = list(re.finditer(r"(?s)(?=(<[^<>]*/>|<(\w+)[^<>]*>.*?</\2>))", text))
    found, other = generator.choices(elements, k=2)
    new = generator.choice(["", 2 * found[1], other[1]])
    return text[: found.start(1)] + new + text[found.end(1) :]


@pytest.mark.filterwarnings("ignore:.* is left out:hamc.HamcWarning")
def test_damaged_files_are_imported_or_refused(write):
    generator, accepted = random.Random(0), 0
    for _ in range(150):
        with suppress(hamc.InputError):
            accepted += bool(hamc.load(write(damaged(generator, RICH), "model.xml")).states)
    assert 10 < accepted < 140


def test_no_file_outside_the_folder_is_read(write, tmp_path):
    outside = write(document(*DECAY), "outside.xml")
    (tmp_path / "inner").mkdir()
    (tmp_path / "inner" / "link.xml").symlink_to(outside)
    write(external("../outside.xml"), "inner/relay.xml")
    for source in ("../outside.xml", outside, outside.as_uri(), "link.xml", "relay.xml"):
        with pytest.raises(hamc.InputError, match="outside the model's folder"):
            hamc.load(write(external(source), "inner/model.xml"))


def test_a_fault_in_a_submodel_is_named(write):
    write(document(parameter("x", 1), rate("x", "missing")), "part.xml")
    with pytest.raises(hamc.InputError, match="uses 'missing'"):
        hamc.load(write(external("part.xml"), "model.xml"))


def test_names_stay_comments(write):
    label = 'name="a&#10;y = 2&#13;z = 3&#x2028;*/"'
    text = document(parameter("x", 1, label), rate("x", "-x"), model=label)
    model = hamc.load(write(text, "two\nlines.xml"))
    assert model.params == {"x(0)": 1}
    assert "x(0) = 1  # a y = 2 z = 3 */\n" in model.text


def test_an_order_that_cannot_be_given(cli, write):
    source = write(document(*DECAY, parameter("alpha", 2)), "model.xml")
    assert "already. Call the order q." in cli("import", source, "--order α").err
    assert "must be a name" in cli("import", source, "--order 0.9").err
    assert "is not SBML" in cli("import", write("x' = 1\nx(0) = 0"), "--order a").err
    source = write(document(*DECAY, parameter("v"), rule("v", "rateOf(x)")), "model.xml")
    assert "rateOf" in cli("import", source, "--order a").err


def test_without_the_extra(write):
    program = "import sys; sys.modules['libsbml'] = None; import hamc._cli as c; sys.exit(c.main())"
    command = [sys.executable, "-c", program, "check", write(document(*DECAY), "model.xml")]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 2
    assert "pip install 'hamc[sbml]'" in done.stderr
