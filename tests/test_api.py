"""Every public call has an example that runs, and a place on the pages under docs/api."""

import doctest
import inspect
import io
import pkgutil
import re
from contextlib import chdir, redirect_stdout
from functools import cached_property
from importlib import import_module

import pytest

import hamc
from manual import missing_line
from oracles import ROOT

PAGES = ROOT / "docs" / "api"
MODULES = [
    import_module(module.name)
    for module in pkgutil.walk_packages(hamc.__path__, "hamc.")
    if not module.name.startswith(("hamc.__main__", "hamc._sbml"))
]
CLASSES = {
    name: kind
    for module in MODULES
    for name, kind in vars(module).items()
    if inspect.isclass(kind) and kind.__module__ == module.__name__
}


def public_interface():
    """The functions and classes by name, with the classes that they return and their subclasses."""
    found = {f"plot.{name}": getattr(hamc.plot, name) for name in hamc.plot.__all__}
    found |= {name: getattr(hamc, name) for name in hamc.__all__ if name != "__version__"}
    waiting = list(found.values())
    while waiting:
        one = waiting.pop()
        if inspect.isclass(one):
            more = {f"{one.__name__}.{name}": x for name, x in members_of(one).items()}
            more |= {k.__name__: k for k in one.__subclasses__() if members_of(k)}
        else:
            function = one.fget if isinstance(one, property) else getattr(one, "func", one)
            names = re.findall(r"\w+", function.__annotations__["return"])
            more = {n: CLASSES[n] for n in names if n in CLASSES and members_of(CLASSES[n])}
        waiting += [x for name, x in more.items() if name not in found]
        found |= more
    return found


def members_of(kind):
    """The methods and properties, except those that a public base class documents for it."""
    bases = [base for base in kind.__mro__[1:] if base.__name__ in hamc.__all__]
    own = {name for name, member in vars(kind).items() if member.__doc__}
    return {
        name: x
        for name, x in inspect.getmembers(kind)
        if (name[0] != "_" or name in ("__call__", "__getitem__"))
        and (inspect.isfunction(x) or isinstance(x, property | cached_property))
        and (name in own or not any(hasattr(base, name) for base in bases))
    }


PUBLIC = public_interface()
CALLS = {name: x for name, x in PUBLIC.items() if inspect.isfunction(x)}


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    """A folder to work in, and the names that the first page defines."""
    folder, names = tmp_path_factory.mktemp("examples"), {}
    (folder / "examples").symlink_to(ROOT / "examples")
    (block,) = re.findall(r"(?ms)^```python\n(.*?)^```", (PAGES / "index.md").read_text())
    with chdir(folder):
        exec(block, names)
    return folder, names


@pytest.mark.parametrize("name", sorted(CALLS))
def test_the_example_of_a_call(name, shared):
    examples = doctest.DocTestParser().get_examples(CALLS[name].__doc__ or "")
    assert examples, "give this call a docstring with an example"
    folder, names = shared[0], dict(shared[1])
    for example in examples:
        with chdir(folder), redirect_stdout(io.StringIO()) as written:
            exec(compile(example.source, name, "single"), names)
        printed = written.getvalue()
        assert bool(example.want) == bool(printed), printed
        assert missing_line(example.want, printed) is None, printed


def test_the_pages_describe_all_that_is_public():
    assert {"Forecast.save", "Strategies.plot", "Series.__call__", "plot.phase"} <= CALLS.keys()
    text = "".join(page.read_text() for page in PAGES.glob("*.md"))
    for name, member in PUBLIC.items():
        assert member.__doc__, name
        assert re.search(
            rf"(?m)^\.\. auto\w+:: [\w.]+\.{name.removeprefix('plot.').split('.')[0]}$", text
        ), name
