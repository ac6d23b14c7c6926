"""LaTeX keeps the user's own form, compiles, and stays within the page."""

import warnings

import pytest

import hamc
from hamc._base.names import latex_name
from oracles import EXAMPLES
from typeset import complaints, needs_pdflatex

WORDY = """Anfällige' = births - contact_rate*chance*Anfällige*(Ih + relative*Жар)/(1 + a_b_c*Ih) - mortality*Anfällige
Ih' = contact_rate*chance*Anfällige*(Ih + relative*Жар)/(1 + a_b_c*Ih) - (recovery + mortality + isolation + progression)*Ih
Жар' = progression*Ih - (recovery + mortality + isolation + fatality)*Жар
Anfällige(0) = 99; Ih(0) = 1; Жар(0) = 0; births = 1; mortality = 0.01; contact_rate = 0.3
chance = 0.02; recovery = 0.1; relative = 0.5; a_b_c = 0.1; isolation = 0.1; progression = 0.2
fatality = 0.01
"""  # noqa: E501


@pytest.mark.parametrize(
    ("typed", "expected"),
    [
        ("β*x - (γₐ + μ)*x", r"\beta x - \left(\gamma_{a} + \mu\right) x"),
        ("-(μ + β)*x + 1/76.79", r"- \left(\mu + \beta\right) x + \frac{1}{76.79}"),
        ("x*0.50*2e-3 - x + x", r"x \cdot 0.50 \cdot 2 \times 10^{-3} - x + x"),
        ("bite*x/(μ + 1)*β", r"\frac{\mathrm{bite}\, x}{\mu + 1} \beta"),
        ("x*-β - -x^-2", r"x \left(-\beta\right) - \left(-x^{-2}\right)"),
        ("(x^2)^(β + 1)", r"\left(x^{2}\right)^{\beta + 1}"),
        ("exp(μ - β)", r"\operatorname{exp}\left(\mu - \beta\right)"),
    ],
)
def test_an_equation_keeps_its_form(typed, expected):
    model = hamc.parse(f"x' = {typed}; x(0) = 1; β = 1; γₐ = 1; μ = 1; bite = 1")
    assert model.latex().splitlines()[1] == rf"x' &= {expected} \\"


def test_names():
    names = {"beta_h": r"\beta_{h}", "Ih": "I_{h}", "muh": r"\mu_{h}", "a_b_c": "a_{b,c}"}
    names |= {"child": r"\mathrm{child}", "Pr": r"\mathrm{Pr}", "Sh1(0)": "S_{h,1}(0)"}
    names |= {"f'(inf)": r"f'(\infty)"}
    assert {name: latex_name(name) for name in names} == names


@needs_pdflatex
def test_every_example_compiles_within_the_page(tmp_path):
    models = [hamc.parse(WORDY), *map(hamc.load, sorted(EXAMPLES.rglob("*.ham")))]
    formulas = [model.latex() for model in models]
    with warnings.catch_warnings(action="ignore"):
        formulas += [model.analyse().latex() for model in models if type(model) is hamc.Model]
    sica = hamc.load(EXAMPLES / "sica.ham")
    formulas += [
        models[0].terms(2).latex(),
        sica.terms(2).latex(),
        sica.terms(6, named=True).latex(),
    ]
    body = "".join(f"\\[\n{formula}\n\\]\n\n" for formula in formulas)
    tex = tmp_path / "all.tex"
    preamble = "\\documentclass{article}\n\\usepackage{amsmath}\n\\begin{document}\n"
    tex.write_text(preamble + body + "\\end{document}\n", encoding="utf-8")
    assert complaints(tex) == []


@needs_pdflatex
def test_a_long_and_wide_table_fits_the_pages(cli, tmp_path):
    table = cli("solve", EXAMPLES / "seir.ham", "--to 120 --error --latex").out
    tex = tmp_path / "table.tex"
    tex.write_text(f"\\documentclass{{article}}\n\\begin{{document}}\n{table}\\end{{document}}\n")
    assert complaints(tex) == [] and table.count("$120$") > 1
