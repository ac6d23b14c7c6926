"""hamc against an early commit of its own, which was quick because it checked much less."""

import importlib
import io
import subprocess
import sys
import tarfile
import tempfile
from functools import partial
from pathlib import Path

import hamc
import series
from harness import EXAMPLES, ONE_ORDER, ROOT, UNEQUAL, Row, error, race
from solve import TIMES, age_structured, loosest, reference

COMMIT = "0bf9d6c"


def unpacked(folder):
    """That commit's package under another name, or None if git does not have it."""
    command = ["git", "-C", ROOT, "archive", COMMIT, "compiler/hamc", "templates"]
    try:
        archive = subprocess.run(command, check=True, capture_output=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return None
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    package = (folder / "compiler/hamc").rename(folder / "early_hamc")
    (folder / "templates").rename(package / "templates")
    (package / "templates/__init__.py").touch()
    for path in package.rglob("*.py"):
        path.write_bytes(path.read_bytes().replace(b"hamc.templates", b"early_hamc.templates"))
    sys.path.append(str(folder))
    return importlib.import_module("early_hamc")


def comparisons(versions):
    """Each work, a call for each version, and what measures a result's error."""
    models = [version.load(EXAMPLES / "sir.ham") for version in versions]
    calls = [lambda model=model: model.solve(TIMES, UNEQUAL).y for model in models]
    yield "`solve`, SIR at orders (0.95, 0.8, 0.7), 101 times", calls, reference("sir_0.95_0.8_0.7")

    models = [version.parse(age_structured(40)[0]) for version in versions]
    off = partial(error, true=models[0].solve(2 * TIMES, rtol=1e-13).y)
    calls = [
        loosest(lambda tol, m=model: lambda: m.solve(2 * TIMES, rtol=tol, atol=tol).y, off, 1e-9)
        for model in models
    ]
    yield "`solve`, age-structured SEIR, 160 states, order 1, error under 1e-9", calls, off

    sums = [version.parse(ONE_ORDER).series(20) for version in versions]
    calls = [lambda one=one: one(series.TIMES, threads=1).y for one in sums]
    yield "Series, order 20, one fractional order, 10⁶ times", calls, None


def earlier_commit():
    with tempfile.TemporaryDirectory() as folder:
        if not (early := unpacked(Path(folder))):
            print(f"Skipped: the rows against commit {COMMIT} need git's history.", file=sys.stderr)
            return
        for work, calls, off in comparisons((hamc, early)):
            errors = [off(call()) for call in calls] if off else ()
            yield Row(work, f"hamc at commit {COMMIT}", *race(*calls, rounds=25), 1, *errors)


BENCHMARKS = (earlier_commit,)
