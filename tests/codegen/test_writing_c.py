"""The C that is written for a model, as text, and the C core's structure."""

import graphlib
import re
import subprocess
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import pytest

import hamc
from hamc._codegen.core import templates_folder
from hamc._codegen.render import render_part
from hamc._codegen.writer import Writer
from hamc._ir.graph import Graph
from hamc._ir.nodes import Stage, State


def body(text, function, purpose="solve"):
    code = render_part(hamc.parse(text)._compiled.program, purpose)
    found = re.search(rf"^static void {function}\(.*?^}}", code, re.MULTILINE | re.DOTALL)
    return found and found[0]


def test_brackets_stand_only_where_c_needs_them():
    graph = Graph()
    a, b = (graph.node(State, Stage.STATE, (), name) for name in "ab")
    total, third = graph.difference(a, b), graph.number(Fraction(-1, 4))
    roots = graph.over(a, graph.times(a, b)), graph.difference(a, total), graph.times(third, total)
    writer = Writer({a: "a", b: "b"}, {})
    for root in roots:
        writer.assign("y", root, "")
    assert [line.value for line in writer.lines] == [
        "a / (a * b)",
        "a - (a - b)",
        "(-0.25) * (a - b)",
    ]


def test_constants_and_functions_of_time_are_taken_out_of_the_rates():
    text = "x' = Gamma(k)*sin(t)*x; x(0) = 1; k = 2"
    assert "tgamma" in body(text, "derive_constants") and "sin" in body(text, "time_values")
    assert "each(" not in body(text, "rates")


def test_a_shared_term_is_computed_once():
    assert (
        body("x' = -exp(x*y); y' = exp(x*y); x(0) = 1; y(0) = 1", "rates").count("quick_exp") == 1
    )


def test_derivatives_by_parameters_are_written_only_where_they_are_wanted_and_right():
    plain = "x' = -k*x; x(0) = 1; k = 2"
    assert "dc[MODEL_PARAM_k]" in body(plain, "forcing", "derivatives")
    assert body(plain, "forcing") is None
    assert body(plain + "\nwhen x < 0.5: x = 1", "forcing", "derivatives") is None


@pytest.mark.parametrize("half", ["series", "solver", "boundary"])
def test_no_files_of_the_core_use_each_other_in_a_circle(half, tmp_path):
    """Each compiles by itself, and the linker's symbols show what it calls."""

    def symbols(source):
        built = tmp_path / f"{source.stem}.o"
        flags = "-std=c99", "-Wall", "-Werror", "-Wno-psabi", "-DINTERNAL=", "-c"
        subprocess.run(["cc", *flags, source, "-o", built], check=True)
        return [
            row.split()[-2:]
            for row in subprocess.check_output(["nm", built], text=True).splitlines()
        ]

    sources = [
        path
        for path in (templates_folder() / "core" / half).glob("*.c")
        if path.stem not in ("all", "library")
    ]
    with ThreadPoolExecutor(2) as pool:
        tables = dict(zip((path.name for path in sources), pool.map(symbols, sources), strict=True))
    homes = {name: file for file, rows in tables.items() for kind, name in rows if kind == "T"}
    uses = {
        file: {homes.get(n) for kind, n in rows if kind == "U"} for file, rows in tables.items()
    }
    assert len(list(graphlib.TopologicalSorter(uses).static_order())) >= len(sources) > 7
