"""Chooses the commands of a report, and runs them. Each chapter shows what its command presents."""

from __future__ import annotations

import shlex
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice

import numpy as np

from .._base.errors import HamcError, InputError, ReachWarning, collected_warnings, warn
from .._check.statement import equations_of, values_of
from .._control.result import problem_of
from .._model import Model, compiled_of
from .._output.article import Chapter, Passage, Picture
from .._output.canvas import MOST_PANELS
from .._output.latex import as_latex
from .._output.report import Block, Report, ResultTable, Section
from .._runtime.library import Array
from .._runtime.solution import rounded_down

Words = Sequence[str]

_MOST_ROWS = 11  # of a table against time. The figure has the rest.
_MOST_SHOWN = 6  # names in a figure that has a panel for each
_MOST_WRITTEN = 6000  # characters of LaTeX in the terms. A page holds about 4500.


@dataclass(frozen=True)
class Brief:
    """What the user asks of a report."""

    model: Model
    path: str
    params: Mapping[str, float]
    settings: Words  # --set and --scenario, as they were given
    times: Array
    order: int
    show: Sequence[str] | None
    passed: Mapping[str, Words]  # further options, by command
    run: Callable[[Words], Report] = field(repr=False)


class Author:
    def __init__(self, brief: Brief) -> None:
        self._brief, self._model = brief, brief.model
        self._system = compiled_of(brief.model).program.system
        self._end = _typed(brief.times.max())
        self._said: set[str] = set()

    def chapters(self) -> Iterator[Chapter]:
        plan = {
            "Equations": self._equations,
            "Compartments and flows": self._diagram,
            "Threshold, equilibria and stability": self._analysis,
            "Solution": self._solution,
            "Sensitivity": self._sensitivity,
            "First terms of the series": self._terms,
            "Choice of ħ": self._hbar,
            "The series and the true solution": self._series,
            "Several orders": self._orders,
            "Scenarios": self._scenarios,
            **({"Optimal control": self._control} if self._system.goal.cost else {}),
            "Fit": self._fit,
        }
        for title, write in plan.items():
            passages, omission = list[Passage](), ""
            try:
                passages.extend(write())
            except HamcError as error:
                # The report is nothing without its solution, or the fit that it was asked for.
                if title == "Solution" or self._brief.passed.get(_ASKED.get(title, "")):
                    raise
                omission = str(error)[0].upper() + str(error)[1:]
            yield Chapter(title, passages, omission)

    def _equations(self) -> Iterator[Passage]:
        with collected_warnings() as warnings:
            compiled_of(self._model).warn_of_notes()
            self._model.check(self._brief.params)
        values = values_of(self._system, self._brief.params)
        sections: list[Section] = [*equations_of(self._system), [values] * bool(values.rows)]
        command = self._command("check", "--latex")
        yield Passage(command, sections, "Parameters and initial values.", (), self._news(warnings))

    def _diagram(self) -> Iterator[Passage]:
        with collected_warnings() as warnings:
            figure = self._model.diagram(None, self._brief.params)
        picture = Picture("diagram", figure, "The compartments, with an arrow for each flow.")
        command = self._command("check", "--plot", "diagram.pdf")
        yield Passage(command, pictures=[picture], warnings=self._news(warnings))

    def _analysis(self) -> Iterator[Passage]:
        words = self._brief.passed["analyse"]
        has_r0 = self._infected or "--infected" in words
        caption = f"The {'sensitivity indices of R0, and the ' if has_r0 else ''}eigenvalues."
        caption = "The bifurcation diagram." if "--along" in words else caption
        yield self._passage(["analyse", *words], plot=("analysis", caption))

    def _solution(self) -> Iterator[Passage]:
        shown = ["--show", ",".join(self._brief.show)] if self._brief.show else []
        words = ["solve", *self._rows(self._brief.times), *shown]
        yield self._passage(
            words, "The solution.", plot=("solution", "The curves of the solution.")
        )
        kinds = ("peak", "peak_time", "integral")
        names = [f"{kind}({name})" for name in self._infected[:2] for kind in kinds]
        if names:
            words = ["solve", "--at", self._end, "--show", ",".join(names)]
            yield self._passage(words, "Peaks and integrals of the infected.")
        elif len(self._model.states) in (2, 3) and not self._system.boundary:
            words = ["solve", "--at", self._end, "--phase", ",".join(self._model.states)]
            yield self._passage(words, None, plot=("phase", "The phase portrait."))

    def _sensitivity(self) -> Iterator[Passage]:
        words = ["sensitivity", "--at", self._end]
        if given := self._brief.passed["sensitivity"]:
            names = [f"peak({name})" for name in self._infected[:2]] or self._main
            words += ["--show", ",".join(self._brief.show or names), "--method", "prcc", *given]
            caption = "Partial rank correlation coefficients, with their 95 % intervals."
            yield self._passage(words, caption, plot=("sensitivity", caption))
            return
        owners = (one for one in self._system.owners if getattr(one, "kind", "") != "goal")
        used = {use.name for owner in owners for use in owner.uses}
        kept = used.intersection(self._model.params) - set(self._order_names)
        kept -= set(self._system.boundary.unknowns if self._system.boundary else ())
        if not (by := [name for name in self._model.params if name in kept]):
            raise InputError("the model has no parameters, apart from any orders.")
        if len(by) > MOST_PANELS:
            by = [name for name in by if "[" not in name]
        if not 0 < len(by) <= MOST_PANELS:
            raise InputError("the model has too many parameters. Choose some with --ranges.")
        start, end = self._model.start, self._brief.times.max()
        words[1:] = ["--to", self._end, "--step", f"{(end - start) / 200:.2g}"]
        words += ["--show", ",".join(self._main[:4]), "--by", ",".join(by)]
        caption = "The derivatives of the solution by the parameters."
        yield self._passage(words, None, plot=("sensitivity", caption))

    def _terms(self) -> Iterator[Passage]:
        if len(self._model.states) > MOST_PANELS:
            raise InputError("the model has too many states to list their terms here.")
        words, order = ["terms", "--digits", "7", "--order"], str(min(2, self._brief.order))
        with collected_warnings():
            trial = as_latex(*self._brief.run(self._words(*words, order)).sections)
        yield self._passage([*words, "1" if len(trial) > _MOST_WRITTEN else order])

    def _hbar(self) -> Iterator[Passage]:
        order, start = self._brief.order, self._model.start
        if self._system.boundary:
            yield self._passage(
                ["hbar", "--order", str(order)],
                "The optimal ħ, and the valid regions.",
                plot=("hbar", "The ħ-curves."),
                residual_plot=("residuals", "The squared residual of each equation against ħ."),
            )
            return
        # Short of the reach, which may just pass a delay or a switch, where the residual ends.
        end = rounded_down(start + 0.9 * (self._reach - start), start)
        words = ["hbar", "--order", str(order), "--to", end, *self._some_states]
        if lower := [str(m) for m in (order - 4, order - 2) if m > 0]:
            words += ["--orders", ",".join(lower)]
        yield self._passage(
            words,
            "The optimal ħ, and the valid regions.",
            keeps=len(self._model.states) + 1,
            plot=("hbar", f"The ħ-curves at t = {end}."),
            residual_plot=("residuals", "The squared residual of each equation against ħ."),
        )

    def _series(self) -> Iterator[Passage]:
        start, order = self._model.start, self._brief.order
        if self._system.boundary:
            words = ["--order", str(order), "--hbar", "auto"]
            yield self._passage(["convergence", *words], "The series at the best ħ, by its order.")
            words = ["series", *words, *self._rows(self._brief.times), "--error"]
            caption = f"The series of order {order} at the best ħ, and its error."
            yield self._passage(words, caption, plot=("series", caption))
            return
        end = min(start + 2 * (self._reach - start), self._brief.times.max())
        step = float(f"{(end - start) / 6:.1g}")
        times = start + step * np.arange(round((end - start) / step) + 1)
        words = ["series", "--order", str(order), *self._rows(times), "--error", *self._some_states]
        caption = f"The series of order {order} with ħ = -1, and its error."
        yield self._passage(words, caption, plot=("series", caption))

    def _orders(self) -> Iterator[Passage]:
        if not self._order_names:
            raise InputError("no order is a parameter. Write `D^alpha`, with a line `alpha = 1`.")
        words = ["solve", "--at", self._end, "--vary", self._varied_orders, *self._shown]
        caption = "The solution for several orders."
        yield self._passage(words, caption, plot=("orders", caption))

    def _scenarios(self) -> Iterator[Passage]:
        if len(self._model.scenarios) == 1:
            raise InputError("the model has none. Add a line such as `scenario masks: beta = 0.2`.")
        words = ["solve", "--at", self._end, "--scenario", "all"]
        caption = "The solution in each scenario."
        yield self._passage([*words, *self._shown], caption, plot=("scenarios", caption))
        if names := [f"{kind}({x})" for x in self._infected[:2] for kind in ("peak", "peak_time")]:
            shown = ",".join([*self._r0, *names])
            yield self._passage(
                [*words, "--show", shown],
                f"{'R0 and the' if self._r0 else 'The'} peaks in each scenario.",
            )

    def _control(self) -> Iterator[Passage]:
        yield self._passage(["control", "--latex"])
        with collected_warnings():
            problem = problem_of(compiled_of(self._model), self._brief.params)
        times = np.append(
            np.linspace(problem.start, problem.end, _MOST_ROWS)[:-1].round(9), problem.end
        )
        words = [
            "control",
            "--at",
            ",".join(repr(x).removesuffix(".0") for x in times.tolist()),
            *self._shown,
        ]
        caption = "The optimal controls, and the states with and without them."
        yield self._passage(words, "The optimal controls and states.", plot=("control", caption))
        if self._order_names:
            words = [
                "control",
                "--at",
                _typed(times[len(times) // 2]),
                "--vary",
                self._varied_orders,
            ]
            caption = "The optimal controls for several orders."
            yield self._passage([*words, *self._shown], caption, plot=("control-orders", caption))
        if self._infected or len(problem.low) > 1:
            chosen = self._brief.passed["analyse"]
            pairs = (
                pair for pair in zip(chosen[::2], chosen[1::2], strict=True) if pair[0] != "--along"
            )
            words = ["control", "--strategies", *(word for pair in pairs for word in pair)]
            figures = {"plot": ("strategies", "Each strategy.")} if len(problem.low) > 1 else {}
            words += self._shown if figures else ()
            yield self._passage(words, "The cost-effectiveness of each strategy.", None, **figures)

    def _fit(self) -> Iterator[Passage]:
        if not (words := self._brief.passed["fit"]):
            raise InputError("no data were given. Use --data, --observe and --fit.")
        figures = {"plot": ("fit", "The data and the fitted model.")}
        if "--backtest" in words:
            figures["backtest_plot"] = "backtest", "Earlier forecasts against the data."
        if "--intervals" not in words or "profile" in words:
            figures["profile_plot"] = "profiles", "The profile likelihoods."
        shown = ["--show", "R0"] if self._r0 else []
        yield self._passage(
            ["fit", *words, *shown, "--latex"], "The estimates.", keeps=None, **figures
        )

    @cached_property
    def _infected(self) -> list[str]:
        """None, if there is no R0."""
        try:
            with collected_warnings():
                found = self._model.analyse(self._brief.params)
        except InputError:
            return []
        return list(found.infected[::-1]) if found.R0 is not None else []

    @property
    def _r0(self) -> list[str]:
        """The quantity R0 knows nothing of the user's choice of infected, so it could differ."""
        is_chosen = {"--infected", "--new-infections"}.intersection(self._brief.passed["analyse"])
        return ["R0"] if self._infected and not is_chosen and "R0" not in self._model.params else []

    @cached_property
    def _main(self) -> list[str]:
        return list(self._brief.show or self._infected or self._model.states)[:_MOST_SHOWN]

    @property
    def _some_states(self) -> Words:
        states = self._model.states
        return ["--show", ",".join((self._infected or states)[:4])] * (len(states) > _MOST_SHOWN)

    @property
    def _shown(self) -> Words:
        return ["--show", ",".join(self._brief.show)] if self._brief.show else self._some_states

    @cached_property
    def _order_names(self) -> list[str]:
        orders = (str(equation.order) for equation in self._system.equations)
        return [name for name in dict.fromkeys(orders) if name in self._model.params]

    @property
    def _varied_orders(self) -> str:
        own = {**self._model.params, **self._brief.params}[self._order_names[0]]
        values = np.union1d(np.ceil(own) - [0, 0.1, 0.2, 0.3], own).round(12)[::-1]
        return f"{','.join(self._order_names)}={','.join(map(_typed, np.unique(values)[::-1]))}"

    @cached_property
    def _reach(self) -> float:
        """Of the series, which is far shorter than most solutions."""
        with collected_warnings():
            reach = self._model.series(self._brief.order).reach(params=self._brief.params)
        if not reach > self._model.start:
            raise InputError("the series holds at no time after the start.")
        return float(min(reach, self._brief.times.max()))

    def _rows(self, times: Array) -> Words:
        stride = -(-(len(times) - 1) // (_MOST_ROWS - 1)) or 1
        return ["--at", ",".join(map(_typed, np.union1d(np.sort(times)[::stride], times.max())))]

    def _words(self, name: str, *words: str) -> list[str]:
        """A chapter's own --scenario takes the place of the user's."""
        settings = list(self._brief.settings)
        if "--scenario" in words and "--scenario" in settings:
            del settings[(k := settings.index("--scenario")) : k + 2]
        return [name, self._brief.path, *words, *settings]

    def _command(self, *words: str) -> str:
        return shlex.join(["hamc", *self._words(*words)])

    def _passage(
        self,
        words: Words,
        caption: str | None = "",
        keeps: int | None = None,
        **figures: tuple[str, str],
    ) -> Passage:
        """With no caption, only the figures. `keeps` is a number of rows. Figures go by option."""
        for option, (name, _) in figures.items():
            words = [*words, "--" + option.replace("_", "-"), f"{name}.pdf"]
        pictures = []
        with collected_warnings() as warnings:
            report = self._brief.run(self._words(*words))
            sections = [
                [_held(x, keeps) for x in one] for one in report.sections if caption is not None
            ]
            for option, (name, text) in figures.items():
                try:
                    pictures.append(Picture(name, report.figures[option](None), text))
                except InputError as error:
                    warn(f"a figure is left out: {error}")
        return Passage(
            self._command(*words), sections, caption or "", pictures, self._news(warnings)
        )

    def _news(self, warnings: Sequence[tuple[str, type]]) -> list[str]:
        """A warning stands in each part that it concerns, and is raised once.

        That of a series' reach is not raised, since the report goes past the reach on purpose.
        """
        self._said.update(message for message, kind in warnings if kind is ReachWarning)
        messages = list(dict.fromkeys(message for message, _ in warnings))
        for message in messages:
            if message not in self._said:
                self._said.add(message)
                warn(message)
        return messages


_ASKED = {
    "Threshold, equilibria and stability": "analyse",
    "Sensitivity": "sensitivity",
    "Fit": "fit",
}


def _held(block: Block, keeps: int | None) -> Block:
    """A table gets its rows in a list, so that it can be written twice. An error has two digits."""
    if not isinstance(block, ResultTable):
        return block
    errors = [k for k, name in enumerate(block.header) if str(name).startswith("error_")]
    rows = [
        [float(f"{x:.2g}") if k in errors else x for k, x in enumerate(row)]
        for row in islice(block.rows, keeps)
    ]
    return block._replace(rows=rows, digits=min(block.digits, 7))


def _typed(value: float) -> str:
    return f"{value:.12g}"
