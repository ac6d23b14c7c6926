"""A solver whose named expressions include the quantities that are to be shown.

Every command reads what it shows from a solver's `named`, so each of them gets all the quantities.
"""

from __future__ import annotations

import copy
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property, lru_cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.errors import InputError, collected_warnings, unknown, warn
from .._base.names import canonical
from .._compiled import Compiled
from .._runtime.boundary import BoundarySolver
from .._runtime.integrator import REPORT, Accuracy
from .._runtime.library import Array
from .._runtime.parameters import Binding, Params, Signature
from .._runtime.run import Run
from .._runtime.solver import ATOL, RTOL, Solver
from .running import Indices, Scan, Totals
from .spelling import RUNNING, looks_back, mentions

if TYPE_CHECKING:
    from .epidemic import Epidemic
    from .formulas import Combination

_USUAL = Accuracy(RTOL, ATOL)
_STEPS_IN_A_PANEL = 1.5  # of the solver. A brief pulse takes several steps, so it adds panels.
_FEWEST_PANELS = 8


@lru_cache(maxsize=16)
def solver_showing(compiled: Compiled, expressions: tuple[str, ...]) -> Solver:
    """Its outputs have these expressions, each under its own text."""
    texts = list(dict.fromkeys(canonical(str(text)) for text in expressions))
    if special := [text for text in texts if mentions(text, compiled.signature)]:
        if compiled.signature.end is not None:
            raise InputError(
                f"{special[0]} belongs to an initial-value problem. For an integral, add a state "
                "with an equation such as q' = y, and the condition that it starts at 0."
            )
        return QuantitySolver(compiled, [text for text in texts if text not in special], special)
    extended = compiled.showing(texts)
    return (Solver if extended.signature.end is None else BoundarySolver)(
        extended.signature, extended
    )


def with_r0_formula(
    own: Signature, params: Params | None, fitted: Iterable[str], compiled: Compiled, text: str
) -> str:
    """For a fit. A formula for R0, where there is one, has exact derivatives by the parameters.

    It serves only if it is the same once the fitted parameters have left their starting values.
    """
    if text != "R0" or not mentions(text, own):
        return text
    from .._analyse.analyse import r0_as_text
    from .._analyse.doubts import off_special_values
    from .._analyse.request import AnalysisRequest

    given = {key: x for key, x in (params or {}).items() if canonical(key) in own.params}
    with suppress(InputError):
        request = AnalysisRequest.checked(own, given, None, None, None)
        formula = r0_as_text(compiled.program, request)
        near = off_special_values(compiled.program, {**compiled.program.defaults, **request.params})
        if formula and (moved := {name: near[name] for name in fitted if name in near}):
            with collected_warnings():
                nearby = request._replace(params={**request.params, **moved})
                if r0_as_text(compiled.program, nearby) != formula:
                    return text
        return formula or text
    return text


def refuse_quantities(compiled: Compiled, texts: Iterable[str]) -> None:
    for text in (text for text in texts if mentions(canonical(text), compiled.signature)):
        raise InputError(f"{text} belongs to the true solution, not to a series. Use `solve`.")


def start_alone(compiled: Compiled, expressions: Iterable[str]) -> Array:
    """The times to use if none are given, which is allowed if nothing shown depends on time."""
    for text in compiled.signature.elements(expressions):
        if _depends_on_time(compiled, text):
            raise InputError(
                f"{text} depends on time. Give the times as real numbers, with --to or --at."
            )
    return np.array([compiled.signature.start])


def _depends_on_time(compiled: Compiled, text: str) -> bool:
    from sympy import Dummy

    from .._ir.choices import spelled_out
    from .._ir.nodes import reachable, varies
    from .._language.functions import calls_in
    from .._language.resolve import parse_expression
    from .._language.tokens import Source

    found, program = mentions(text, compiled.signature), compiled.program
    if any(one.kind in ("Rt", *RUNNING) for one in found):
        return True
    for one in reversed(found):
        text = f"{text[: one.start]}(pi){text[one.end :]}"
    formula = parse_expression(program.system, Source("the expression", text))
    if boundary := program.system.boundary:  # values at points and unknowns are the same everywhere
        values = calls_in(formula, "at")
        formula = spelled_out(program.system, formula.xreplace({x: Dummy() for x in values}))
        moving = {"t", *program.system.states, *(one.name for one in boundary.derivatives)}
        return any(symbol.name in moving for symbol in formula.free_symbols)
    root, changed = program.graph.fork().lower(formula), _set_by_events(compiled)
    return varies(root) or not {program.named[n] for n in changed}.isdisjoint(reachable([root]))


def _set_by_events(compiled: Compiled) -> list[str]:
    events = compiled.program.events if compiled.signature.events else ()
    targets = {name for event in events for name, _ in event.assignments}
    return [name for name in compiled.signature.params if name in targets]


class QuantitySolver(Solver):
    """The C knows only the `plain` solver's outputs. The quantities come after those."""

    def __init__(self, compiled: Compiled, texts: Sequence[str], special: Sequence[str]) -> None:
        self._arguments = compiled, texts, special
        self.compiled, self.combinations = compiled, dict[str, "Combination"]()
        self._peaked: set[str] = set()
        needs = [need for text in special for need in self._needs(text)]
        extended = compiled.showing([*texts, *needs])
        self.plain = Solver(extended.signature, extended)
        rows = extended.signature.states + extended.signature.outputs
        for name in (name for name in needs if name not in rows):
            raise unknown("state or named expression", name, rows)
        signature = copy.copy(extended.signature)
        signature.outputs = (*signature.outputs, *special)
        super().__init__(signature, extended)
        # With events every solve is in doubt, and its records would be of no use.
        self.peaked = [x for x in signature.states if x in self._peaked and not signature.events]
        self._last: tuple[Any, ...] = (None,) * 4

    def __reduce__(self) -> tuple[Any, ...]:
        compiled, texts, special = self._arguments
        return solver_showing, (compiled, (*texts, *special))

    def _needs(self, text: str) -> Iterator[str]:
        """What the plain solver must give for this text."""
        found = mentions(text, self.compiled.signature)
        if not found:
            yield text
        elif (found[0].start, found[0].end) != (0, len(text)):
            from .formulas import Combination

            self.combinations[text] = Combination(self.compiled, text, found)
            yield from _set_by_events(self.compiled)
        for one in found:
            if one.kind.startswith("peak"):
                self._peaked.add(one.argument)
            if one.argument:
                yield from self._needs(one.argument)
            elif one.kind == "Rt":
                yield from _set_by_events(self.compiled)
            if one.kind == "equilibrium" and looks_back(one.argument, self.compiled.signature):
                raise InputError(f"{text}: an equilibrium has no peak and no integral.")

    @cached_property
    def epidemic(self) -> Epidemic:
        from .epidemic import Epidemic

        return Epidemic(self.compiled.program)

    @cached_property
    def with_derivatives(self) -> Solver:
        return self.plain.with_derivatives

    def reaching(self, row: int) -> Solver:
        plain = self.plain.signature
        return self.plain if row < len(plain.states) + len(plain.outputs) else self

    def _run(
        self, times: Array, binding: Binding, accuracy: Accuracy, options: Any, threads: int | None
    ) -> tuple[Array, RunWithPeaks, bool]:
        states, options = self.signature.states, self.integrator.options(accuracy)
        places = self.library.ffi.new("int[]", list(map(states.index, self.peaked)))
        options.peaked, options.peaks = places, len(places)
        rows, reports, has_trouble = self.integrator.run(times, binding, options, threads)
        y, records = np.split(rows, [len(states)], axis=-2)
        run = RunWithPeaks(self, times, binding, accuracy, reports)
        run.records = records.reshape(len(run.doubted), len(places), 2, len(times)).copy()
        return np.ascontiguousarray(y), run, has_trouble

    def named(
        self,
        binding: Binding,
        times: Array,
        y: Array,
        accuracy: Accuracy = _USUAL,
        run: RunWithPeaks | None = None,
    ) -> Array:
        """A solution asks once for each name, so the last answer is kept. `run` gave y itself."""
        *given, found = self._last
        if given[0] is binding and given[1] is times and given[2] is y:
            return np.array(found)
        moment = Moment(self, binding, times, y if y.ndim == 3 else y[np.newaxis], accuracy, run)
        with np.errstate(all="ignore"):
            added = np.stack([moment.value(text) for text in self._arguments[2]], axis=1)
        outputs, defects = np.split(moment.outputs, [len(self.plain.signature.outputs)], axis=1)
        found = np.concatenate([outputs, added, defects], axis=1)
        self._last = binding, times, y, found if y.ndim == 3 else found[0]
        return np.array(self._last[-1])


class RunWithPeaks(Run):
    _engine: QuantitySolver
    records: Array  # (sets, states that are peaked, value and time, times): see peaks.h

    @property
    def doubted(self) -> Any:
        """By set, whether the values between the times may be wrong."""
        return self._reports["was_in_doubt"] != 0

    def named(self, times: Array, y: Array) -> Array:
        own = self if times is self._times else None
        return self._engine.named(self.binding, times, y, self._accuracy, own)


class Moment:
    """What can be shown of a batch at some times. Each value is (sets, times)."""

    def __init__(
        self,
        solver: QuantitySolver,
        binding: Binding,
        t: Array,
        y: Array,
        accuracy: Accuracy,
        run: RunWithPeaks | None = None,
    ) -> None:
        self._solver, self._binding, self._accuracy = solver, binding, accuracy
        self._t, self._y, self._run = t, y, run
        self._signature = solver.plain.signature
        self._scanned: dict[tuple[str, bool], Totals] = {}
        self._rising: set[str] = set()

    def value(self, text: str) -> Array:
        return np.broadcast_to(self._value(text), (len(self._y), len(self._t)))

    @cached_property
    def outputs(self) -> Array:
        if not self._signature.outputs and not self._signature.invariants:
            return self._y[:, :0]
        return self._solver.plain.named(self._binding, self._t, self._y, self._accuracy)

    def _value(self, text: str) -> Any:
        solver, signature = self._solver, self._signature
        if text in signature.states:
            return self._y[:, signature.states.index(text)]
        if text in signature.outputs:
            return self.outputs[:, signature.outputs.index(text)]
        if text in signature.params:
            return self._params[text][:, np.newaxis]
        if text in solver.combinations:
            return solver.combinations[text](self.value, self._t)
        ((kind, argument, _, _),) = mentions(text, solver.compiled.signature)
        if kind == "R0":
            return solver.epidemic.r0(self._params, len(self._y))[:, np.newaxis]
        if kind == "Rt":
            current = {name: self.value(name) for name in _set_by_events(solver.compiled)}
            return solver.epidemic.rt(self._params, current, self._t, self._y)
        if kind == "equilibrium":
            return self._at_rest(argument)
        key = argument, kind != "integral" and argument in solver.peaked
        if key not in self._scanned:
            self._scanned[key] = self._scan(*key)
        if self._run and kind != "integral" and len(self._t):
            self._warn_if_rising(argument, self._scanned[key].peak_time)
        return getattr(self._scanned[key], kind)

    def _warn_if_rising(self, text: str, peak_time: Array) -> None:
        last, where = self._t.max(), " in some sets" * (self._binding.sets is not None)
        if text not in self._rising and last > self._signature.start and (peak_time == last).any():
            self._rising.add(text)
            warn(
                f"{text} is still rising at t = {last:g}{where}, so its peak has not come yet. "
                "The largest value so far is shown. Use a later time."
            )

    @cached_property
    def _params(self) -> dict[str, Array]:
        values, columns, _ = self._binding
        return {
            name: np.broadcast_to(columns.get(place, values[place]), len(self._y))
            for place, name in enumerate(self._signature.params)
        }

    @cached_property
    def _rest(self) -> Moment:
        points = self._solver.epidemic.equilibrium(self._params, len(self._y))[..., np.newaxis]
        start = np.array([self._signature.start])
        return Moment(self._solver, self._binding, start, points, self._accuracy)

    def _at_rest(self, text: str) -> Array:
        if self._signature.outputs_need_solver and text not in self._signature.states:
            raise InputError(
                f"equilibrium({text}) must be of a state here, since a named expression has a "
                "delay or a derivative. Put the rest outside, as in 2*equilibrium(I)."
            )
        return self._rest.value(text)

    def _scan(self, text: str, has_records: bool) -> Totals:
        if not len(self._t):
            return Totals(*[self._y[:, 0]] * 3)
        times, firsts, places = np.unique(self._t, return_index=True, return_inverse=True)
        sample, start = partial(self._sample, text), self._signature.start
        scan = Scan(sample, times, len(self._y), start, self._accuracy.rtol)
        at_rows, sets = self.value(text)[:, firsts], np.arange(len(self._y))
        if has_records:
            solver = self._solver
            run = self._run or solver._run(self._t, self._binding, self._accuracy, None, 1)[1]
            records = run.records[:, solver.peaked.index(text)][..., firsts]
            sets = scan.adopt(records[:, 0], records[:, 1], at_rows, run.doubted)
        if times[-1] > start and len(sets):  # with events, each set has edges of its own
            for some in np.array_split(sets, len(sets) if self._signature.events else 1):
                scan.cover(some, self._edges(some, times[-1:]))
        arrays = scan.totals(at_rows)
        if not scan.is_resolved:
            warn(f"{text} changes too often for an exact peak or integral. Shorten the time.")
        return Totals(*(np.take(array, places, axis=1) for array in arrays))

    def _edges(self, sets: Indices, end: Array) -> Array:
        """Even panels, as many as the steps of one set call for, and cut at that set's events."""
        integrator, binding = self._solver.integrator, self._binding.single(sets[len(sets) // 2])
        reports = integrator.run(end, binding, integrator.options(self._accuracy), 1)[1]
        report = np.frombuffer(reports, REPORT)[0]
        count = max(_FEWEST_PANELS, int(report["pieces"] / _STEPS_IN_A_PANEL))
        fired = int(report["events"])
        events = integrator.events(end, binding, self._accuracy, fired) if fired else []
        even = np.linspace(self._signature.start, end[0], count + 1)
        return np.union1d(even, [time for time, _ in events if time < end[0]])

    def _sample(self, text: str, sets: Indices, nodes: Array) -> Array:
        values, columns, _ = self._binding
        some = Binding(values, {place: x[sets] for place, x in columns.items()}, len(sets))
        integrator = self._solver.integrator
        options = integrator.options(self._accuracy._replace(check=self._accuracy.check and None))
        # With the same last time, the solver takes the same steps, and its events stay in place.
        t = np.append(nodes, self._t.max())
        y = integrator.run(t, some, options, 1)[0]
        return Moment(self._solver, some, t, y, self._accuracy).value(text)[:, :-1]
