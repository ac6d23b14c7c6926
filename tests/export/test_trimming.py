"""An export that leaves things out must compute what the whole core computes."""

import io
import re
import subprocess

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hamc
from hamc._export.folding import ONE, ZERO, fold, fold_block, unmarked
from hamc._export.trimming import trim

pytestmark = pytest.mark.filterwarnings("ignore::hamc.HamcWarning")

STRICT = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror"]
# Each has the name of a function that only a model with this feature needs.
FEATURES = {
    "kernel": ("D_AB^0.8 a = -a/2; a(0) = 1", "take_leap"),
    "delay": ("b' = -b(t - 0.7); b(0) = 1", "recall_delayed"),
    "event": ("c' = -c; c(0) = 1\nevery 0.6: c = c + 1", "fire_event"),
    "condition": ("h' = -h; h(0) = 1\nwhen h < 0.5: h = 1", "fire_event"),
    "switch": ("d' = max(0.5 - d, -d/3) - 1/4; d(0) = 1", "throw_switches"),
    "table": ("e' = linear(t, 0: 1, 1: 3, 4: 0) - e; e(0) = 1", "table_entry"),
    "pulse": ("f' = exp(-100*(t - 1)^2) - sqrt(f)/9; f(0) = 1\ntwice = 2*f", "check_watches"),
    "array": ("index i = 1..12\nD^0.9 g[i] = -g[i]^2/i; g[i](0) = 1", None),
    "second order": ("k'' + D^0.5 k = -k; k(0) = 1; k'(0) = 0", None),
}
CASES = ["kernel,condition,array", "delay,second order", "event,table", "switch,pulse"]


def output(*command, cwd):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def example(folder, how, end):
    table = io.StringIO(output("./a.out", how, str(end), cwd=folder))
    t, *y = np.loadtxt(table, delimiter=",", skiprows=1).T
    return t, y


def built(model, folder, **options):
    model.export(folder, 5, name="m", **options)
    output("gcc", *STRICT, "m.c", "example.c", "-lm", cwd=folder)
    return (folder / "m.c").read_text()


@pytest.mark.parametrize(
    "names",
    CASES,
)
def test_features_alone_and_together_agree_with_python(names, tmp_path):
    model = hamc.parse("\n".join(FEATURES[name][0] for name in names.split(",")))
    code = built(model, tmp_path)
    t, y = example(tmp_path, "solve", 2)
    assert_allclose(y, model.solve(t).y, 1e-9, 1e-11)
    t, y = example(tmp_path, "series", 0.25)
    assert_allclose(y, model.series(5)(t, rtol=0).y, 1e-12)
    wanted = {FEATURES[name][1] for name in names.split(",")}
    for function in ("take_leap", "recall_delayed", "fire_event"):
        assert (f" {function}(" in code) == (function in wanted)
    assert all(f" {function}(" in code for function in wanted if function)
    assert not re.search(r"\) \{\s*(\(void\)[^;]*;\s*)?\}|\b0 > 0", code)


def test_one_half_alone(sir, tmp_path):
    series, solver = (built(sir, tmp_path / half, only=half) for half in ("series", "solve"))
    assert "m_solve(" not in series + (tmp_path / "series/m.h").read_text()
    assert "m_series_values(" not in solver + (tmp_path / "solve/m.h").read_text()
    t, y = example(tmp_path / "series", "series", 1)
    assert_allclose(y, sir.series(5)(t).y, 1e-13)
    t, y = example(tmp_path / "solve", "solve", 50)
    assert_allclose(y, sir.solve(t).y, 1e-10)
    assert series.count("\n") < 2800
    assert series[: series.index("static void rates(")].count("\n") < 150


@pytest.mark.parametrize("options", [{"pade": True}, {"method": "vim"}, {"guess": {"x": "20 - t"}}])
def test_the_series_alone_keeps_its_own_method(sir, options, tmp_path):
    built(sir, tmp_path, only="series", **options)
    t, y = example(tmp_path, "series", 1)
    assert_allclose(y, sir.series(5, **options)(t, rtol=0).y, 1e-12)


@pytest.mark.parametrize("macro", ["M_NO_SERIES", "M_NO_SOLVE"])
def test_a_build_can_still_leave_out_a_half(sir, macro, tmp_path):
    sir.export(tmp_path, name="m")
    output("gcc", *STRICT, f"-D{macro}", "-c", "m.c", cwd=tmp_path)
    symbols = output("nm", "m.o", cwd=tmp_path)
    assert ("m_solve_size" in symbols) != ("m_series_size" in symbols)


def test_options_that_cannot_be_used(sir, tmp_path):
    with pytest.raises(hamc.InputError, match="series or solve"):
        sir.export(tmp_path, only="both")
    with pytest.raises(hamc.InputError, match="Python package has both"):
        sir.export(tmp_path, only="series", python=True)
    with pytest.warns(hamc.HamcWarning, match="not used in an export of the solver alone"):
        sir.export(tmp_path, 4, only="solve")


def random_expression(random, depth):
    if depth == 0:
        return random.choice([ZERO, ZERO, ONE, "a", "b", "2", "bump(&calls)"])
    x, y, z = (random_expression(random, random.integers(depth)) for _ in range(3))
    sign = random.choice(["&&", "||", "&&", "||", "+", "-", "*", "|", "==", "!=", "<", ">="])
    return random.choice([f"{x} {sign} {y}", f"({x} {sign} {y})", f"!({x})", f"({x} ? {y} : {z})"])


def random_statement(random, depth):
    x = random_expression(random, 2)
    if depth == 0:
        return random.choice([f"r = 3 * r + ({x});", f"r += {ZERO};", "return r;", "r++;"])
    y, z = (random_statement(random, random.integers(depth)) for _ in range(2))
    loop = f"for (int k = 0; k < ({x}) && k < 3; k++)"
    shapes = ["if ({x}) {y}", "if ({x}) {y} else {z}", "if ({x}) {{ {y} {z} }} else {{ {z} {y} }}"]
    shapes += ["{loop} {y}", "do {{ {y} {z} }} while (0);", "{{ int n = {x}; r += n; {y} }}"]
    return random.choice(shapes).format(x=x, y=y, z=z, loop=loop)


def test_folding_keeps_what_gcc_computes(tmp_path):
    """The values and the side effects of random expressions and statements."""
    random, checks = np.random.default_rng(29), []
    for n in range(400):
        x = random_expression(random, 3)
        block = f"\n    r += {x};\n    {random_statement(random, 4)}\n    return r;\n"
        for name, body in ((f"old{n}", block), (f"new{n}", fold_block(block, ""))):
            checks += [f"int {name}(int a, int b, int r) {{{unmarked(body)}}}"]
    calls = "".join(f"CHECK({n})" for n in range(400))
    (tmp_path / "folded.c").write_text(
        "#include <stdio.h>\nint calls; int bump(int *n) { ++*n; return 3; }\n"
        + "\n".join(checks)
        + "\n#define CHECK(n) for (int a = 0; a < 6; a++) { calls = 0;"
        " int r = old##n(a % 3, a / 3, 0), c = calls; calls = 0;"
        ' if (r != new##n(a % 3, a / 3, 0) || c != calls) printf("%d ", n); }\n'
        f"int main(void) {{ {calls} }}"
    )
    output("gcc", "-w", "folded.c", cwd=tmp_path)
    assert output("./a.out", cwd=tmp_path) == ""
    assert fold(f"a && ({ZERO} || {ZERO} > 0)") == ZERO


def test_words_in_comments_and_strings_are_not_code():
    words = "model->events } ǂ0 «1» if (0) {"
    code = (
        "/* ---- The model: its equations ---- */\n"
        f'M_API const char *f(void) {{\n    /* {words} "2" */\n    return "{words} /*";\n}}\n'
    )
    assert trim("static int idle(void) { return 1; }\n" + code, "M_API ", {}).endswith(code[41:])
