import io
import re
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hamc
from oracles import EXAMPLES, ROOT, model_path, reference_solution

STRICT = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror", "-Wvla"]
ZIG = [sys.executable, "-m", "ziglang"]
MODELS = {
    "sir": model_path("sir").read_text(),
    "no parameters": model_path("brusselator").read_text(),
    "keywords": """# */ {{ 1 }} "quoted" ??/ and a trailing backslash \\
D^0.7 int = -double*int/(1 + errno) + step(t - 0.5)*max(NAN, 0.1)
errno' = 1000*(return - errno)
return = tanh(int)^pow + abs(größe)
int(0) = 1
errno(0) = 0.2
0 = 1 - 1
double = 0.5
NAN = 0.3
pow = 1.5
größe = 0
""",
}


def run(*command, cwd=None):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


MIXED = """
index i, j = 1..12
D_AB^0.9 x[i] = -x[i]*(1 + k*y(t - 0.4)) + sum(j, C[i,j]*x[j])/20
y'' + D^1.5 y = linear(t, 1: 0, 2: 1) + floor(t) - y
speed = k*y'
x[i](1) = 1/i; y(1) = y'(1) = 0; y(t < 1) = t - 1
C[i,j] = 1; k = 1
when y > 0.1: k = 2
every 0.5: x[1] = 0
"""
MIXED_MAIN = r"""
#include <stdio.h>
#include <stdlib.h>
#include "m.h"
int main(void) {
    double t[] = {1.5, 3}, y[M_STATES][2], named[M_OUTPUTS][2];
    m_solve_event events[8];
    void *memory = malloc(m_solve_size());
    m_solve_work *work = m_solve_init(memory, m_solve_size());
    m_solve_set_events(work, events, 8);
    m_solve_set_outputs(work, named[0]);
    if (m_solve(work, NULL, NULL, NULL, t, 2, y[0], NULL)) return 1;
    printf("%.17g %.17g", y[M_STATE_x_2][1], named[M_OUTPUT_speed][1]);
    for (size_t k = 0; k < m_solve_event_count(work); k++) printf(" %.17g", events[k].time);
    free(memory);
    return 0;
}
"""


@pytest.mark.filterwarnings("ignore:.* leaps at the start")
def test_the_whole_language_is_exported(tmp_path):
    model = hamc.parse(MIXED)
    model.export(tmp_path / "m", name="m")
    (tmp_path / "m/main.c").write_text(MIXED_MAIN)
    checked = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    run("gcc", *STRICT, *checked, "m.c", "main.c", "-lm", cwd=tmp_path / "m")
    found = model.solve([1.5, 3])
    true = [found["x[2]"][1], found["speed"][1], *(event.time for event in found.events)]
    assert len(found.events) == 5
    assert_allclose(np.array(run(tmp_path / "m/a.out").split(), float), true, rtol=1e-9)


@pytest.fixture(params=MODELS)
def exported(request, tmp_path):
    """The model, and its export after a move."""
    model = hamc.parse(MODELS[request.param])
    model.export(tmp_path / "first", order=4, name="m")
    return model, (tmp_path / "first").rename(tmp_path / "moved")


def as_python_has_them(model):
    t, parts = np.arange(75) / 64, []
    for hbar, operator in ((-1, None), (-0.9, {model.states[0]: 1.5})):
        series, hbars = model.series(4, operator=operator), {model.states[0]: hbar}
        parts += [series(t, hbars, rtol=0).y, series.derivative(t[1:], 1, hbars, rtol=0).y]
        parts += [series.residual(t, hbars).y, series.squared_residual(1, hbars)]
    return np.concatenate([part.ravel() for part in (*parts, *[model.solve(t).y] * 2)])


@pytest.mark.parametrize(
    "compiler",
    [
        [
            "gcc",
            "-O1",
            "-march=native",
            "-fsanitize=address,undefined",
            "-fno-sanitize-recover=all",
        ],
        ["gcc", "-O0", "-DM_SCALAR"],
        [*ZIG, "cc", "-O2", "-mcpu=baseline"],
    ],
    ids=["sanitised", "scalar", "clang"],
)
def test_an_export_builds_cleanly_and_agrees_with_python(exported, compiler):
    model, folder = exported
    # Whole paths, since zig caches objects by them.
    driver = Path(__file__).with_name("exercise.c")
    run(
        *compiler,
        *STRICT,
        f"-I{folder}",
        folder / "m.c",
        driver,
        "-lm",
        "-o",
        "exercise",
        cwd=folder,
    )
    found = np.array(run(folder / "exercise").split(), float)
    assert_allclose(found, as_python_has_them(model), 1e-11, 1e-12)


def deepest_stack(graph):
    """Of gcc's call graph. Calls through pointers count as every private function at once that
    nothing calls by name."""
    frames = dict(re.findall(r'title: "(.*?)" label: ".*?(\d+) bytes', graph))
    calls = set(re.findall(r'sourcename: "(.*?)" targetname: "(.*?)"', graph))
    assert len(frames) > 50

    @cache
    def depth(name):
        below = [depth(callee) for caller, callee in calls if caller == name != callee]
        return int(frames.get(name, 0)) + max(below, default=0)

    pointed_at = {name for name in frames if ":" in name} - {callee for _, callee in calls}
    return max(map(depth, frames)) + sum(map(depth, pointed_at))


def test_the_object_keeps_to_its_prefix_its_stack_and_libm(exported):
    _, folder = exported
    run("gcc", *STRICT, "-O3", "-march=native", "-fcallgraph-info=su", "-c", "m.c", cwd=folder)
    run("g++", *STRICT[1:], "-fsyntax-only", "-x", "c++", "m.h", cwd=folder)
    symbols = [line.split()[-2:] for line in run("nm", "m.o", cwd=folder).splitlines()]
    assert all(name.startswith("m_") for kind, name in symbols if kind.isupper() and kind != "U")
    assert not [name for kind, name in symbols if kind in "bB"]
    called = " ".join(name for kind, name in symbols if kind == "U")
    assert not re.search("alloc|print|put|exit|abort|lgamma", called)
    deepest = deepest_stack((folder / "m.ci").read_text())
    assert deepest < 1024 * int(re.search(r"under (\d+) KB", (folder / "m.h").read_text())[1])


@pytest.mark.parametrize("target", ["aarch64-linux-gnu", "x86_64-windows-gnu"])
def test_cross_compilation(target, tmp_path):
    hamc.parse(MODELS["keywords"]).export(tmp_path, name="m")
    for file in ("m.c", "example.c"):
        run(
            *ZIG,
            "cc",
            "-target",
            target,
            *STRICT,
            "-O1",
            "-c",
            tmp_path / file,
            "-o",
            "out.o",
            cwd=tmp_path,
        )
        assert (tmp_path / "out.o").stat().st_size > 0


CORE = ROOT / "templates" / "core"


@pytest.mark.parametrize("folder", [".", "boundary", "control", "series", "solver"])
def test_each_file_of_the_core_compiles_by_itself(folder):
    files = sorted((CORE / folder).glob("*.c"))
    assert files
    run("gcc", *STRICT, "-DINTERNAL=", "-fsyntax-only", *files)


def test_fast_math_is_refused():
    command = ["gcc", "-ffast-math", "-fsyntax-only", ROOT / "generated" / "sir" / "sir.c"]
    assert "hides NaNs" in subprocess.run(command, capture_output=True, text=True).stderr


def test_no_name_of_a_model_can_make_a_public_name_clash_with_a_private_one():
    header, code = ((ROOT / "generated" / "sir" / f"sir.{end}").read_text() for end in "hc")
    endings = set(re.findall(r"\b(?:sir|SIR)(_\w+)", header + code))
    private = set(re.findall(r"\b(?!sir_|SIR_|hamc_|HAMC_)\w+", re.sub(r"(?s)/\*.*?\*/", "", code)))
    assert not [name for name in private if name.endswith(tuple(endings))]


def test_an_export_may_have_the_cores_own_name(sir, tmp_path):
    assert sir.export(tmp_path, name="hamc") == "hamc"
    run("gcc", *STRICT, "-fsyntax-only", "hamc.c", "example.c", cwd=tmp_path)


@pytest.mark.parametrize("name", ["sir", "seir"])
def test_generated_is_fresh(name, tmp_path):
    hamc.load(model_path(name)).export(tmp_path)
    for fresh in tmp_path.iterdir():
        kept = ROOT / "generated" / name / fresh.name
        assert kept.read_bytes() == fresh.read_bytes(), "run `make generated`"


def test_an_installation_is_found_by_cmake_and_pkg_config(tmp_path, sir, monkeypatch):
    source, prefix, user = tmp_path / "source", tmp_path / "prefix", tmp_path / "user"
    sir.export(source, name="m")  # the hardest name: libm is the system's
    run(
        "cmake",
        "-S",
        source,
        "-B",
        tmp_path / "build",
        "-DBUILD_SHARED_LIBS=ON",
        "-DCMAKE_BUILD_TYPE=Debug",
    )
    run("cmake", "--build", tmp_path / "build")
    run("cmake", "--install", tmp_path / "build", "--prefix", prefix)
    assert [path.name for path in prefix.rglob("lib*.*")] == ["libm_model.so"]
    user.mkdir()
    shutil.copy(source / "example.c", user)
    (user / "CMakeLists.txt").write_text(
        "cmake_minimum_required(VERSION 3.16)\nproject(user C)\nfind_package(m REQUIRED)\n"
        "add_executable(found example.c)\ntarget_link_libraries(found m::m)\n"
    )
    run("cmake", f"-DCMAKE_PREFIX_PATH={prefix}", ".", cwd=user)
    run("cmake", "--build", user)
    (description,) = prefix.rglob("m.pc")
    monkeypatch.setenv("PKG_CONFIG_PATH", str(description.parent))
    monkeypatch.setenv("LD_LIBRARY_PATH", str(description.parent.parent))
    run(
        "cc",
        "example.c",
        *run("pkg-config", "--cflags", "--libs", "m").split(),
        "-o",
        "flagged",
        cwd=user,
    )
    for program, how, evaluate in (
        ("found", "solve", sir.solve),
        ("flagged", "series", sir.series(10)),
    ):
        t, *y = np.loadtxt(io.StringIO(run(user / program, how, "2")), delimiter=",", skiprows=1).T
        assert_allclose(y, evaluate(t).y, 1e-12)


@pytest.fixture(scope="module")
def embedded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("embed")
    run("cmake", "-S", EXAMPLES / "embed", "-B", folder)
    run("cmake", "--build", folder)
    return lambda program: np.array(run(folder / program).split(), float)


def test_two_models_in_one_c_program(embedded, load):
    true = reference_solution("sir_0.95_0.8_0.7")[1][1, -1], load("seir").solve(0.5)["I"][0]
    assert_allclose(embedded("from_c"), true, 1e-9)


def test_cpp_with_threads(embedded, sir):
    orders = dict.fromkeys(["alpha1", "alpha2", "alpha3"], (1, 0.9, 0.8))
    assert_allclose(embedded("from_cpp"), sir.solve(100, orders)["y"][:, 0], 1e-12)


@pytest.mark.skipif(not shutil.which("gfortran"), reason="gfortran is not installed")
def test_fortran(embedded):
    t, true = reference_solution("sir")
    assert_allclose(embedded("from_fortran"), true[1, np.isin(t, [50, 100])], 1e-9)
