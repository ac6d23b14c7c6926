"""What is compared: each model in each of its cases, with the names that apply to it."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from .._base.errors import HamcError, InputError, collected_warnings, warn, warn_unused
from .._base.names import canonical, split_names
from .._base.progress import progress_bar
from .._files.reading import StrPath
from .._loading import load
from .._model import Model, compiled_of, solver_of
from .._runtime.arguments import as_finite, as_vector
from .cases import cases_of

Models = Model | StrPath | Sequence[Model | StrPath] | Mapping[str, Model | StrPath]
T = TypeVar("T")


class Contender(NamedTuple):
    model: Model
    title: str  # in plain text
    legend: str
    keys: dict[str, float | str]  # the model's name, the scenario and the varied values
    params: dict[str, Any]


def by_name(models: Models) -> dict[str, Model]:
    """A model without a name gets that of its file, or its place if two files have one name."""
    given: list[Any] = [models]
    if isinstance(models, Mapping | list | tuple):
        given = list(models.values() if isinstance(models, Mapping) else models)
    if not given or not all(isinstance(one, Model | str | os.PathLike) for one in given):
        raise InputError("compare takes models or their files: one, a list, or {name: model}.")
    loaded = [one if isinstance(one, Model) else load(one) for one in given]
    if isinstance(models, Mapping):
        return dict(zip(map(str, models), loaded, strict=True))
    stems = [Path(compiled_of(model).label).stem.strip("<>") for model in loaded]
    names = [s if stems.count(s) == 1 else f"{s} ({k})" for k, s in enumerate(stems, 1)]
    return dict(zip(names, loaded, strict=True))


def entries_of(
    models: dict[str, Model],
    scenarios: list[str],
    params: Mapping[str, Any],
    vary: Mapping[str, Any],
) -> Iterator[Contender]:
    asked = share_out(models, scenarios, "the scenario", lambda model: [*model.scenarios, "all"])
    fixed = share_out(models, params, "the value of")
    varied = share_out(models, [name for text in vary for name in split_names(text)], "varying")
    for name, model in models.items():
        axes = {
            ",".join(own): as_vector(as_finite(values, text).reshape(-1), text)
            for text, values in vary.items()
            if (own := [canonical(one) for one in split_names(text) if one in varied[name]])
        }
        for text in (text for text in axes if not len(axes[text])):
            raise InputError(f"{text} is to vary, but has no values. Give some.")
        scenario, given = next(iter(asked[name]), "baseline"), {p: params[p] for p in fixed[name]}
        for label, columns, values in cases_of(model, asked[name], given, axes):
            keys: dict[str, float | str] = {"model": name, "scenario": scenario}
            keys |= {k if isinstance(x, str) else heading(k, keys): x for k, x in columns}
            named = [name] * (len(models) > 1)
            title = [*named, *(x if isinstance(x, str) else f"{k} = {x:g}" for k, x in columns)]
            legend = [*(one.replace("$", r"\$") for one in named), *filter(None, [label])]
            yield Contender(model, ", ".join(title), ", ".join(legend), keys, values)


def heading(name: str, taken: Iterable[str]) -> str:
    """Of a model's own name, in a table where that may mean something else."""
    return f"{name} (value)" if name in taken else name


def _settable(model: Model) -> list[str]:
    signature = solver_of(model).signature
    return [*signature.params, *signature.arrays]


def share_out(
    models: dict[str, Model],
    names: Iterable[str],
    what: str,
    known: Callable[[Model], list[str]] = _settable,
) -> dict[str, list[str]]:
    """By model, those of the names that it has. One that none has goes to all, to be refused."""
    shares: dict[str, list[str]] = {label: [] for label in models}
    for name in names:
        owners = [label for label in models if canonical(str(name)) in known(models[label])]
        for label in owners or models:
            shares[label].append(name)
        if owners and (others := [label for label in models if label not in owners]):
            warn_unused(f"{what} {name}", f"for {', '.join(others)}, which has no such name")
    return shares


def for_each(entries: list[Contender], work: Callable[[Contender], T], progress: bool) -> list[T]:
    """An error or a warning names its entry. A warning that holds for all is given once."""
    found, doubts = [], dict[str, list[str]]()
    with progress_bar(len(entries), "runs", progress) as bar:
        for entry in entries:
            try:
                with collected_warnings() as messages:
                    found.append(work(entry))
            except HamcError as error:
                raise type(error)(f"for {entry.title}: " * bool(entry.title) + str(error)) from None
            for message, _ in dict.fromkeys(messages):
                doubts.setdefault(message, []).append(entry.title)
            bar.update()
    for message, titles in doubts.items():
        warn(message if len(titles) == len(entries) else f"for {' and '.join(titles)}: {message}")
    return found
