import re
import shlex
from html import unescape

import pytest

import hamc
from oracles import EXAMPLES
from typeset import complaints, needs_pdflatex

MODEL = """# Masks <b>& 100 % of $x_1
D^alpha S = mu - beta*S*I - mu*S
D^alpha I = beta*S*I - (gamma + mu)*I
S(0) = 0.99; I(0) = 0.01; alpha = 1; mu = 0.01
beta = 1/2    # <script> \\input{x} contacts & more, per day
gamma = 0.19
scenario masks_on: beta = 0.3
"""


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "model.ham"
    path.write_text(MODEL)
    return path, hamc.report(hamc.load(path), to=80, order=6)


def test_the_html_stands_alone_and_keeps_text_as_text(made):
    path, document = made
    document.save(path.with_suffix(".html"))
    page = path.with_suffix(".html").read_text(encoding="utf-8")
    assert not re.search(r"https?:|<script|<link|<b>&", page) and "&lt;script&gt;" in page
    assert set(re.findall(r'src="(\w+):', page)) == {"data"}
    assert "<mn>2.5</mn>" in page and "<mn>1.5</mn>" in page  # R0, without masks and with them
    assert "no data were given" in page.lower() and "can be trusted only" in page
    assert not re.search(r"<m[io]>\\", page)  # a command that the converter does not know


def test_each_part_names_a_command_that_runs(made, cli, monkeypatch):
    path, document = made
    monkeypatch.chdir(path.parent)
    commands = re.findall('class="command">hamc (.*?)</p>', unescape(document._repr_html_()))
    assert len(commands) >= 10
    for command in commands:
        words = shlex.split(re.sub(r" --\S*plot \S+", "", unescape(command)))
        assert cli(*words).code == 0, command


@needs_pdflatex
def test_the_article_compiles_within_the_page(made):
    path, document = made
    document.save(path.with_name("my paper.tex"))
    assert complaints(path.with_name("my paper.tex")) == []


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--to 9 --out paper.docx", "End its name in .tex or .html"),
        ("--to 9 --out paper.tex --fit beta", "all of --data, --observe and --fit"),
        ("--to 0 --out paper.tex", "a time after the start"),
    ],
)
def test_refusals(cli, words, message):
    run = cli("report", EXAMPLES / "school.ham", words)
    assert run.code == 2 and message in run.err


def test_python_raises_for_an_unknown_option(sir):
    with pytest.raises(hamc.InputError, match="unrecognized arguments: --colour"):
        hamc.report(sir, to=1, colour="red")


def test_a_model_with_no_disease_has_a_phase_portrait_and_no_word_of_indices():
    model = hamc.parse("x' = y; y' = -x - y/4; x(0) = 1; y(0) = 0")
    page = hamc.report(model, to=10, order=4)._repr_html_()
    assert "--phase x,y" in page and "indices of R0" not in page


def commands_of(document):
    return " ".join(one.command for chapter in document.chapters for one in chapter.passages)


def test_long_terms_stop_at_the_first_and_a_peak_that_has_not_come_is_named():
    model = hamc.load(EXAMPLES / "language" / "latent.ham")
    with pytest.warns(hamc.HamcWarning) as caught:
        document = hamc.report(model, to=6, order=4)
    assert "--digits 7 --order 1" in commands_of(document)
    assert sum("Taylor series" in str(one.message) for one in caught) == 1
    assert any("its peak has not come" in str(one.message) for one in caught)


def test_a_model_with_large_arrays_has_the_derivatives_by_its_other_parameters():
    model = hamc.parse("index i = 1..20\nx' = -k*x + sum(i, c[i])\nx(0) = 1; k = 1; c[i] = i")
    assert "--by k --plot" in commands_of(hamc.report(model, to=2, order=4))
