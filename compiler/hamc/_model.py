"""`Model`, the object that users hold, and the three ways to make one."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from typing import TYPE_CHECKING, Any

from . import _limits
from ._analysis.convergence import Series
from ._compiled import Compiled
from ._errors import InputError
from ._files import StrPath, plain_lines, read_text
from ._runtime.arguments import as_count, as_number
from ._runtime.parameters import Params
from ._runtime.series_options import ByEquation, Choice, by_equation, choose
from ._runtime.solver import Solver

if TYPE_CHECKING:
    from ._symbolic.terms import Numbers, Terms

Guesses = Mapping[str, str | float]


class Model(Solver):
    """A system of equations with its initial values and parameters. It never changes."""

    def __init__(self, compiled: Compiled) -> None:
        super().__init__(compiled.signature, compiled)
        self._compiled = compiled

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._compiled,)

    def __repr__(self) -> str:
        return f"<Model {self._compiled.label} of {', '.join(self.states)}>"

    def _repr_latex_(self) -> str:
        return f"$$\n{self.latex()}\n$$"

    @property
    def text(self) -> str:
        """The model as a `.ham` file."""
        return self._compiled.text

    @property
    def states(self) -> tuple[str, ...]:
        return self._signature.states

    @property
    def params(self) -> dict[str, float]:
        """The defaults of all that can be set. An initial value typed as a number is `S(0)`."""
        return dict(self._signature.params)

    @property
    def outputs(self) -> tuple[str, ...]:
        """The named expressions."""
        return self._signature.outputs

    def latex(self) -> str:
        from ._language.printing import system_latex

        return system_latex(self._compiled.program.system)

    def check(self, params: Params | None = None) -> str:
        """A summary, with a warning for each invariant that the equations do not keep."""
        from ._symbolic.summary import summarise

        return summarise(self._compiled.program, self._signature.numbers(params))

    def series(
        self,
        order: int,
        method: str = "ham",
        *,
        operator: ByEquation | None = None,
        auxiliary: str | float | None = None,
        guess: Guesses | None = None,
    ) -> Series:
        """The sum of terms 0 to `order`, compiled on first use.

        The methods are ham, adm, hpm, ladm, dtm and vim. HAM may also be given the order v of its
        operator D^v, its function H(t), and guesses by state; the last two as text in the model's
        language, such as "1 + k*t".
        """
        choice = choose(self._signature, order, method, operator)
        compiled = self._with_freedoms(choice, auxiliary, guess)
        return Series(self._signature, compiled, self, choice)

    def terms(
        self,
        order: int,
        method: str = "ham",
        *,
        hbar: ByEquation | str | None = None,
        params: Params | None = None,
        numbers: bool = False,
        keep: Collection[str] = (),
        operator: ByEquation | None = None,
        auxiliary: str | float | None = None,
        guess: Guesses | None = None,
        transform: bool = False,
        degree: float | None = None,
    ) -> Terms:
        """Terms 0 to `order` of each state, as sympy expressions in plain symbols.

        `hbar` is the symbol hbar, unless it is numbers or "each" (hbar1, hbar2, ...). Parameters
        are symbols unless they are in `params`, or `numbers` is set and they are not in `keep`.
        `transform` gives ladm's terms in s. `degree` is the highest power of t kept.
        """
        from ._symbolic.terms import derive_terms

        order = as_count(order, "the order of symbolic terms", 0, _limits.SYMBOLIC_ORDER)
        choice = choose(self._signature, order, method, operator)
        program = self._with_freedoms(choice, auxiliary, guess).program
        hbars: str | list[float] = "one"
        if isinstance(hbar, str) and hbar == "each":
            hbars = hbar
        elif hbar is not None:
            hbars = by_equation(self._signature, hbar, "hbar", -1.0).ravel().tolist()
        if hbar is not None and set(hbars) != {-1.0}:
            choice.require_ham("hbar")
        degree = None if degree is None else as_number(degree, "degree", 0)
        derivation = self._numbers(params, numbers, keep).derivation(program, order, degree)
        return derive_terms(program, derivation, choice.method, hbars, choice.operator, transform)

    def adomian(
        self,
        order: int,
        *,
        params: Params | None = None,
        numbers: bool = False,
        keep: Collection[str] = (),
    ) -> Terms:
        """The Adomian polynomials 0 to `order` of each right-hand side, in symbols S_0, S_1, ..."""
        from ._symbolic.terms import derive_adomian

        order = as_count(order, "the order of symbolic terms", 0, _limits.SYMBOLIC_ORDER)
        program = self._compiled.program
        return derive_adomian(program, self._numbers(params, numbers, keep).derivation(program, order))

    def _numbers(self, params: Params | None, numbers: bool, keep: Collection[str]) -> Numbers:
        from ._symbolic.terms import Numbers

        kept = [self._signature.name(name) for name in ([keep] if isinstance(keep, str) else keep)]
        return Numbers(self._signature.numbers(params), numbers, kept)

    def _with_freedoms(
        self, choice: Choice, auxiliary: str | float | None, guess: Guesses | None
    ) -> Compiled:
        if auxiliary is None and not guess:
            return self._compiled
        choice.require_ham("the guess" if guess else "H(t)")
        if not isinstance(guess or {}, Mapping):
            raise InputError("guess must map states to text, such as {'S': 'S(0) - 3*t'}.")
        guesses = tuple((str(state), str(text)) for state, text in (guess or {}).items())
        function = None if auxiliary is None else str(auxiliary)
        return Compiled(self.text, self._compiled.label, function, guesses)


def load(path: StrPath) -> Model:
    """The model in a `.ham` file."""
    return Model(Compiled(read_text(path, _limits.MODEL_BYTES), str(path)))


def parse(text: str) -> Model:
    """The model in a string."""
    if not isinstance(text, str):
        raise InputError("parse takes a model's text. For a file, use hamc.load.")
    if len(text) > _limits.MODEL_BYTES:
        raise InputError(f"the model is larger than the limit of {_limits.MODEL_BYTES:,} bytes.")
    return Model(Compiled(plain_lines(text), "<model>"))


def from_sympy(
    equations: Mapping[Any, Any] | Iterable[Any],
    initial: Mapping[Any, Any],
    params: Mapping[Any, Any] | None = None,
    orders: Any = None,
    t: Any = "t",
) -> Model:
    """A model from sympy.

    `equations` is {state: right-hand side}, or a list of Eq(x(t).diff(t), ...). `initial` has each
    state's value, or its list [x(0), x'(0), ...]. `params` has numbers, or expressions to name.
    `orders` is one order or {state: order}; without it, those of the derivatives, or 1.
    """
    from ._language.from_sympy import model_text

    return parse(model_text(equations, initial, params or {}, orders, t))
