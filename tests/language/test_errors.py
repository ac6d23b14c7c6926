import random
import warnings
from contextlib import suppress
from pathlib import Path

import pytest

import hamc
from oracles import EXAMPLES, mutated

REST = "\nS(0) = 1\nI = 2\nbeta = 3\n"


@pytest.mark.parametrize(
    ("line", "column", "said"),
    [
        ("S' = beta S I", 11, "write beta*S"),
        ("S' = 2S", 7, "write 2*S"),
        ("S' = βSI", 6, "write beta*S*I"),
        ("S' = 0,01*S", 7, "Write 0.01 with a decimal point"),
        ("S' = bta*S", 6, "Did you mean beta?"),
        ("S' = beta(1 - S)", 6, "write beta*(...)"),
        ("S' = arctan(S)", 6, "Did you mean atan?"),
        ("S' = e^S", 6, "exp(...)"),
        ("S' = (S + 1", 6, "never closed"),
        ("S' = S)", 7, "closes nothing"),
        ("S' = if(S + 1, 1, 0)", 9, "a condition belongs here"),
        ("S' = S/0", 7, "division by zero"),
        ("S' = S*log(-1)", 6, "not a real number"),
        ("S' = beta(t)*S", 6, "beta is a constant"),
        ("S' = exp(S, 2)", 6, "one argument"),
        ('S\' = __import__("os")', 6, "not a function"),
        ("S' = __import__(S)", 6, "not a function"),
        ("D^1.3 S = S", 7, "S'(0) is missing"),
        ("D^0 S = S", 5, "above 0"),
        ("D^-0.5 S = S", 8, "above 0"),
        ("D^t S = S", 3, "must be constant"),
        ("D^1/2 S = S", 4, "D^(1/2)"),
        ("x' = 1", 1, "x(0) is missing"),
        ("exp = 3", 1, "built in"),
        ("S'' + S' = 0", 1, "S'(0) is missing"),
        ("S' = dS/dt", 1, "must appear linearly"),
        ("S'^2 = S", 1, "must appear linearly"),
        ("S' = -S(t - S)", 13, "a delay must be constant"),
        ("S' = -S(t/2)", 9, "delays that vary"),
        ("S' = -S(t + 1)", 9, "later times"),
        ("S' = -S'(t - 1)", 1, "neutral"),
        ("S(1) = 2", 3, "boundary values"),
        ("S(2) = S + 1", 3, "when t >= 2: S = S + 1"),
        ("RL D^0.5 S = S", 1, "Riemann-Liouville"),
        ("D_AB^(0.5, 0.9) S = S", 1, "fractal-fractional forms"),
        ("S' = -S + dW", 11, "stochastic"),
        ("S' = S_xx", 6, "in space"),
        ("S' = linear(t, 1: 0, 0: 1)", 6, "ascending"),
        ('S\' = linear(t, "absent.csv", "a")', 16, "absent.csv"),
        ("S' = linear(t, 'a.csv', 'a')", 18, "double quotes"),
        ("S' = S < 1 ? 1 : 0", 12, "if(t < 30, a, b)"),
        ("at 30: S = 0", 1, "when t >= 30"),
        ("x(t0) = 1", 3, "The start is a number"),
        ("f(x) = x^2", 3, "takes no argument"),
        ("x' = -x(t - 1)", 7, "`x(0) = ...`"),
        ("x(0) = [1, 2]", 10, "a list where one value belongs"),
        ("dS = -S*dt + dW", 14, "stochastic"),
        ("S_t = S_xx", 7, "in space"),
        ("S' = 9^9^9^9", 9, "limit"),
        ("S' = 1e999999999", 6, "limit"),
        ("S' = exp(exp(exp(9)))", 6, "limit"),
        pytest.param("S' = " + "(" * 10_000 + "S" + ")" * 10_000, 70, "limit of 64", id="nesting"),
    ],
)
def test_errors_give_the_place_the_line_and_a_fix(cli, write, line, column, said):
    path = write("# a model\n" + line + REST)
    code, out, err = cli("check", path)
    assert (code, out) == (2, "")
    assert f"{path}:2:{column}: " in err
    assert line[:60] in err
    assert said in err


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("", "no equation"),
        ("y' = k\ny(0) = 0\nk = 1\nk = 2", r"4:1: 'k' is defined twice, first on line 3"),
        ("y' = ρ + ϱ\ny(0) = 0\nρ = 1\nϱ = 2", r"(?s)defined twice.*write varrho for ϱ"),
        ("index j = 1..2\ny' = g[j]; y(0) = 0; g = [1, 2]", "Sum over it"),
        ("index j = 1..2\ny' = sum(j, C[1][j]); y(0) = 0; C = [[1, 2], [3, 4]]", r"C\[i,j\]"),
        ("y' = 1\ny = 0", r"write y\(0\)"),
        ("y' = a\ny(0) = 0\na = b\nb = a + 1", "circular definition: . -> . -> ."),
        ("y' = 1\ny(0) = N\nN = 2*y", "must be constant, but N changes"),
        ("y' = 1\ny(0) = 0\ny'(0) = 1", r"takes no y'\(0\)"),
        ("y' = 1\ny(0) = 0\nz(0) = 1", "no equation"),
        ("\n".join(f"y{i}' = 1\ny{i}(0) = 0" for i in range(1001)), "limit of 1000 states"),
        ("y' = " + "y + " * 200_000 + "1", "limit of 20,000 names"),
        ("y' = " + "y^" * 100 + "1", "limit of 64"),
        ("index i, j = 1..999\nx' = 1; x(0) = 0; C[i,j] = 1", "limit of 250,000 elements"),
        ("index i = 1..1001\nx' = 1; x(0) = 0\nwhen t > i: x = 0", "limit of 1,000 events"),
        (
            "x(0) = k = 0; x' = steps(t" + "".join(f", {n}: k" for n in range(65)) + ")",
            "limit of 64",
        ),
        ("#" * 1_000_001, "limit of 1,000,000 bytes"),
    ],
    ids=lambda text: text[:30],
)
def test_faults_of_the_whole_model(text, said):
    with pytest.raises(hamc.InputError, match=said):
        hamc.parse(text)


def test_files_that_are_no_model(cli, write, tmp_path):
    for path in (tmp_path / "absent.ham", tmp_path, write(bytes(range(256)))):
        code, _, err = cli("check", path)
        assert code == 2
        assert str(path) in err


PIECES = [*"()^*/+-=',.#\n tSI0e", "D^", "(0)", "(t)", "exp(", "min(", "step(", "9^9", "1e300"]
PIECES += ["²", "α", "\u0301", "½", "\ud800", "٣", "/0", "0 = ", "d", "/dt", "Gamma(", "^-", "^0.5"]


@pytest.mark.filterwarnings("ignore::hamc.HamcWarning")
def test_damaged_models_are_read_or_refused():
    generator, read = random.Random(0), 0
    texts = [path.read_text() for path in sorted(EXAMPLES.glob("*.ham"))]
    for _ in range(400):
        try:
            model = hamc.parse(mutated(generator, generator.choice(texts), PIECES))
            assert model.check() and model.latex() and str(model.terms(1))
            read += 1
        except hamc.HamcError:
            pass
    assert 10 < read < 390


def test_damaged_models_in_the_wider_language_are_read_or_refused(monkeypatch):
    monkeypatch.chdir(EXAMPLES / "language")
    generator, read = random.Random(0), 0
    texts = [path.read_text() for path in sorted(Path().glob("*.ham"))]
    pieces = [*PIECES, *'[]{};:<>%"', "..", "when ", "every ", " until ", "sum(j,", "if(", "[i]"]
    pieces += ["linear(t,", "(t - 1)", "(t < 0)", "D_AB^", " and ", "not ", "floor(", "=="]
    for _ in range(400):
        with suppress(hamc.HamcError):
            assert hamc.parse(mutated(generator, generator.choice(texts), pieces)).latex()
            read += 1
    assert 10 < read < 390


def test_damaged_boundary_and_control_problems_are_read_or_refused():
    generator, read = random.Random(0), 0
    paths = sorted([*EXAMPLES.glob("boundary/*.ham"), *EXAMPLES.glob("control/*.ham")])
    texts = [path.read_text().partition("\n")[2] for path in paths]
    pieces = [*PIECES, "<=", ">=", "(inf)", "(1)", "(T)", "''", "integral(", ", 0, T)", "[i]"]
    words = "control minimise unknown guess operator auxiliary variable"
    pieces += [f"\n{word} " for word in (*words.split(), "subject to")]
    for _ in range(1000):
        with suppress(hamc.HamcError), warnings.catch_warnings(action="ignore"):
            assert hamc.parse(mutated(generator, generator.choice(texts), pieces)).latex()
            read += 1
    assert 10 < read < 990
