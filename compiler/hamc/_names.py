"""One spelling for each name: `β`, `α₁` and `x′(0)` are `beta`, `alpha1` and `x'(0)`."""

from __future__ import annotations

import re
import unicodedata

PRIMES = {"'": 1, "′": 1, "’": 1, "‘": 1, "ʹ": 1, "ʼ": 1, "´": 1, "″": 2, "”": 2, "‴": 3}
_LATEX_LETTERS = re.compile(
    "alpha|beta|gamma|delta|epsilon|zeta|eta|theta|iota|kappa|lambda|mu|nu|xi|rho|sigma|tau|"
    "upsilon|phi|chi|psi|omega|Delta|Theta|Lambda|Xi|Pi|Sigma|Upsilon|Phi|Psi|Omega|hbar"
)


def canonical(name: str) -> str:
    if name.isascii():
        return name
    name = "".join("'" * PRIMES[letter] if letter in PRIMES else letter for letter in name)
    return "".join(_spelled(letter) for letter in unicodedata.normalize("NFKC", name))


def _spelled(letter: str) -> str:
    words = unicodedata.name(letter, "").split()
    if words[:1] != ["GREEK"] or words[2:3] != ["LETTER"] or "WITH" in words:
        return letter
    spelled = words[-1].lower().replace("lamda", "lambda")
    return spelled.capitalize() if words[1] == "CAPITAL" else spelled


def initial_name(state: str, derivative: int) -> str:
    """How a model file writes an initial value: `x(0)`, `x'(0)`."""
    return state + "'" * derivative + "(0)"


def latex_name(name: str) -> str:
    """`alpha1` as \\alpha_{1}, `S_h(0)` as S_{h}(0), `contact` upright."""
    stem, ending = re.split(r"(?=['(]|$)", name, maxsplit=1)
    parts = re.fullmatch(r"([^\W\d_]+)_?(\d+|(?<=_)[^\W_]+)", stem)
    if parts:
        return f"{_latex_word(parts[1])}_{{{_latex_word(parts[2])}}}{ending}"
    return _latex_word(stem) + ending


def _latex_word(word: str) -> str:
    if _LATEX_LETTERS.fullmatch(word):
        return "\\" + word
    if len(word) == 1 or word.isdigit():
        return word.replace("_", r"\_")
    return r"\mathrm{" + word.replace("_", r"\_") + "}"
