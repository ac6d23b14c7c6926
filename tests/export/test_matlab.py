"""The MEX gateway, built and run by Octave."""

import json
import shutil
import subprocess

import pytest
from numpy.testing import assert_allclose

import hamc

TEXT = """
index i = 1..2
D^α x[i] = -k[i]*x[i] + boom*x[i]^2  # it's 100% text
total = x[1] + x[2]
x[i](0) = 1; k = [1, 2]; α = 0.9; boom = 0
"""
SCRIPT = """
m_build;
p = struct('k_2', int32(3), 'alpha', 0.8);
[found.y, named] = m_solve([2 0 1], p);
found.total = named.total;
found.series = m_series([0.1 0.2], p, 'order', 8, 'hbar', [-1 -0.9], 'rtol', 0);
m_series(9); [~, found.warning] = lastwarn();
calls = {@() m_solve(1, struct('q', 1)), @() m_solve(1, struct('boom', [1 2])), ...
         @() m_solve(-1), @() m_solve(9, struct('boom', 5)), @() m_solve(1, [], 'rtl', 1), ...
         @() m_series(1, [], 'hbar', [1 2 3])};
for k = 1:numel(calls)
    try, calls{k}(); found.errors{k} = ''; catch problem, found.errors{k} = problem.message; end
end
try, [a, b, c] = m_mex(2, 1, 1, 1); catch problem, found.errors{end + 1} = problem.message; end
found.help = get_help_text('m_solve');
printf('%s', jsonencode(found));
"""


@pytest.mark.skipif(not shutil.which("mkoctfile"), reason="Octave's mex is not installed")
def test_octave_agrees_with_python_and_explains_bad_input(tmp_path, monkeypatch):
    model = hamc.parse(TEXT)
    model.export(tmp_path, name="m", matlab=True)
    monkeypatch.setenv("CFLAGS", "-O0 -std=c99 -Wall -Wextra -Werror")
    command = ["octave", "--no-gui", "--no-history", "--quiet", "--norc", "--eval", SCRIPT]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    found, params = json.loads(done.stdout), {"k[2]": 3, "α": 0.8}
    true = model.solve([2, 0, 1], params)
    assert_allclose(found["y"], true.y.T, 1e-9)
    assert_allclose(found["total"], true["total"], 1e-9)
    series = model.series(8)([0.1, 0.2], [-1, -0.9], params, rtol=0)
    assert_allclose(found["series"], series.y.T, 1e-11)
    assert found["warning"] == "m:untrusted"
    causes = ["no parameter q", "boom", "before the start", "from t = 0.", "RTL", "hbar", "doubles"]
    for cause, message in zip(causes, found["errors"], strict=True):
        assert cause in message
    assert "x_1, x_2" in found["help"]


def test_files_that_an_export_leaves_behind_are_named(sir, tmp_path):
    sir.export(tmp_path, matlab=True)
    with pytest.warns(hamc.HamcWarning, match="still has sir_series.m from an earlier export"):
        sir.export(tmp_path, matlab=True, only="solve")
