"""One report, through each writer."""

import json
import math

import numpy as np

from hamc._output.latex import as_latex, table_lines
from hamc._output.records import as_csv, as_json
from hamc._output.report import Identity, Matrix, Note, ResultTable, line, number, symbol
from hamc._output.text import as_text

TABLE = ResultTable(["t", "beta", "error_S"], [[0.1, 1 / 3, 1.234e-9], [2.0, "-I", None]], 4)
SECTIONS = (
    [
        line(symbol("R0", r"\mathcal{R}_0"), " = ", number(2.5e-7)),
        Matrix("F", [[number(1)]], ["I"]),
    ],
    [Identity(symbol("x_1"), symbol("gamma")), Note("50 % of S_h")],
)


def test_a_table_on_the_terminal_shows_only_the_digits_that_are_right():
    assert as_text([TABLE]) == "  t    beta  error_S\n0.1  0.3333  1.2e-09\n  2      -I"


def test_csv_keeps_every_digit_and_starts_no_formula():
    assert as_csv(TABLE) == "t,beta,error_S\n0.1,0.3333333333333333,1.234e-09\n2,(-I),\n"


def test_a_table_in_text_and_in_mathematics():
    assert r"$0.1$ & $0.33333333$ & $1.234 \times 10^{-9}$ \\" in table_lines(TABLE)
    assert r"0.1 & 0.33333333 & 1.234 \times 10^{-9} \\" in as_latex([TABLE]).splitlines()


def test_formulas_and_notes():
    assert as_text(*SECTIONS) == "R0 = 2.5e-07\n  F = [ 1 ]\n\nx_1 = gamma\nNote: 50 % of S_h"
    rows = as_latex(*SECTIONS).splitlines()
    assert rows[1] == r"& \mathcal{R}_0 = 2.5 \times 10^{-7} \\"
    assert rows[3:5] == [r"x_{1} &= \gamma \\", r"& \text{50 }\%\text{ of }S_{h}"]


def test_json_has_plain_values():
    record = {"x": np.array([1, math.nan]), "z": np.array([2j]), "f": symbol("k"), "n": (math.inf,)}
    assert json.loads(as_json(record)) == {"x": [1, None], "z": [[0, 2]], "f": "k", "n": [None]}
