"""hamc and an exported package, each installed as a user would install it."""

import shutil
import subprocess
import sys
import venv
import zipfile
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from manual import follow
from oracles import ROOT


def run(*command, cwd=None):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def install(folder, *requirements):
    venv.create(folder)
    python = folder / "bin" / "python"
    run(sys.executable, "-m", "pip", "--python", python, "install", "--no-compile", *requirements)
    return python


def test_an_exported_wheel_runs_without_hamc_or_a_compiler(sir, tmp_path, monkeypatch):
    sir.export(tmp_path / "source", 12, python=True)
    run(sys.executable, "-m", "build", "--outdir", tmp_path / "dist", tmp_path / "source")
    shutil.rmtree(tmp_path / "source")
    python = install(tmp_path / "env", *(tmp_path / "dist").glob("*.whl"))
    calls = """
given = {"alpha1": 0.9, "beta": [0.01, 0.02]}
found = [series([0.5, 1], hbar=-0.9, params=given).y, series([1], "auto").y]
found += [residual([0.5, 1], -0.9, given).y, solve([50, 9], given, rtol=1e-11)(3.0)]
found = [float(x) for part in found for x in part.flat]
"""
    script = f"""
import importlib.util, pickle
from sir import residual, series, solve
assert not any(map(importlib.util.find_spec, ["hamc", "sympy", "jinja2", "scipy"]))
series = pickle.loads(pickle.dumps(series))
{calls}
print(*found)
"""
    here = {"series": sir.series(12), "residual": sir.series(12).residual, "solve": sir.solve}
    exec(calls, here)
    monkeypatch.setenv("PATH", "")
    assert_allclose(np.array(run(python, "-c", script).split(), float), here["found"], 1e-12, 1e-12)
    assert list((tmp_path / "env").rglob("sir/py.typed"))


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    """The project as a git URL, and as a wheel, which is built from the sdist."""
    folder = tmp_path_factory.mktemp("sources")
    project, skipped = folder / "project", shutil.ignore_patterns("__pycache__", "*.egg-info")
    for name in ("compiler", "templates"):
        shutil.copytree(ROOT / name, project / name, ignore=skipped)
    for name in ("pyproject.toml", "setup.py", "MANIFEST.in", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, project)
    author = "-c", "user.name=hamc", "-c", "user.email=hamc@example.invalid"
    for command in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Copy the project"]):
        run("git", *author, *command, cwd=project)
    run(sys.executable, "-m", "build", "--outdir", folder, project)
    return {"wheel": next(folder.glob("*.whl")), "git": f"git+{project.as_uri()}"}


def test_the_wheel_has_every_template(sources):
    files = [path for path in (ROOT / "templates").rglob("*.*") if path.suffix != ".pyc"]
    wanted = {f"hamc/{path.relative_to(ROOT).as_posix()}" for path in files}
    assert wanted <= set(zipfile.ZipFile(sources["wheel"]).namelist())


@pytest.mark.parametrize("kind", ["wheel", "git"])
def test_hamc_installed_elsewhere_runs_the_tutorial(sources, kind, tmp_path):
    """The cache is shared. Its keys are digests of hamc's files, so it hides no missing one."""
    python = install(tmp_path / "env", "--no-deps", sources[kind])
    (packages,) = (tmp_path / "env").glob("lib/*/site-packages")
    assert sorted(path.name.split("-")[0] for path in packages.iterdir()) == ["hamc", "hamc"]
    # The dependencies are borrowed. A folder named in a .pth file has its own .pth files unread.
    (packages / "borrowed.pth").write_text(str(Path(np.__file__).parent.parent))
    assert str(packages) in run(python, "-c", "import hamc; print(hamc.__file__)", cwd=tmp_path)
    assert python.with_name("hamc").exists()
    follow(ROOT / "docs" / "tutorial.md", python, tmp_path)
