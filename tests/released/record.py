"""Records what a release promises. Run it with that release's Python, from this folder."""

import argparse
import inspect
import json
import pickle
from pathlib import Path

import hamc
from hamc import plot
from hamc._cli import _parser

HERE = Path(__file__).parent


def calls():
    """Each public call's parameters, as [name, kind, default]. A property or a field has none."""
    found = {}
    members = [(name, getattr(hamc, name)) for name in hamc.__all__]
    members += [(f"plot.{name}", getattr(plot, name)) for name in plot.__all__]
    for name, member in members:
        is_class = inspect.isclass(member) and not issubclass(member, BaseException)
        inner = [n for n in dir(member) if n[0] != "_" or n == "__call__"] if is_class else []
        for path, value in [(name, member), *((f"{name}.{n}", getattr(member, n)) for n in inner)]:
            listed = (
                inspect.signature(value).parameters.values() if inspect.isfunction(value) else ()
            )
            found[path] = [[p.name, p.kind.name, repr(p.default)] for p in listed]
    return found


def flags():
    (commands,) = (a for a in _parser()._actions if isinstance(a, argparse._SubParsersAction))
    return {
        name: sorted(parser._option_string_actions) for name, parser in commands.choices.items()
    }


def as_json(record):
    lines = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in record.items())
    return "{\n" + ",\n".join(lines).replace(']], "', ']],\n  "') + "\n}\n"


if __name__ == "__main__":
    model, t = hamc.load("awkward.ham"), [0.25, 3]
    series = model.series(6, guess={"when": "when(0) - t/10"})
    record = {
        "calls": calls(),
        "flags": flags(),
        "params": model.params,
        "solution": model.solve(t).y.tolist(),
        "series": series(0.01, rtol=0).y.tolist(),
    }
    (HERE / "promises.json").write_text(as_json(record))
    (HERE / "model.pickle").write_bytes(pickle.dumps((model, series)))
