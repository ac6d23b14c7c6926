"""One spelling for each name: `β`, `α₁` and `x′(0)` are `beta`, `alpha1` and `x'(0)`."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable

PRIMES = {"'": 1, "′": 1, "’": 1, "‘": 1, "ʹ": 1, "ʼ": 1, "´": 1, "″": 2, "”": 2, "‴": 3}
_ELEMENT = re.compile(r"(\w+)\[(-?\d+(?:,-?\d+)*)\](.*)")
_LATEX_LETTERS = re.compile(
    "alpha|beta|gamma|delta|epsilon|zeta|eta|theta|iota|kappa|lambda|mu|nu|xi|rho|sigma|tau|"
    "upsilon|phi|chi|psi|omega|Delta|Theta|Lambda|Xi|Pi|Sigma|Upsilon|Phi|Psi|Omega|hbar|"
    "pi|Gamma|varepsilon|vartheta|varpi|varrho|varsigma|varphi"
)


def canonical(name: str) -> str:
    if "[" in name:
        name = name.replace(" ", "")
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


def initial_name(state: str, derivative: int, start: float = 0) -> str:
    """How a model file writes an initial value: `x(0)`, `x'(0)`, `S(2020)`."""
    return state + "'" * derivative + f"({repr(float(start) + 0).removesuffix('.0')})"


def element_name(array: str, index: Iterable[object]) -> str:
    return f"{array}[{','.join(map(str, index))}]"


def split_element(name: str) -> tuple[str, tuple[int, ...]]:
    """`C[1,2]` as C and (1, 2), and `S[1](0)` as S(0) and (1,). A scalar has no index."""
    parts = _ELEMENT.fullmatch(name) if "[" in name else None
    return (parts[1] + parts[3], tuple(map(int, parts[2].split(",")))) if parts else (name, ())


def split_names(text: str, mark: str = ",") -> list[str]:
    """At each mark, but not those within brackets, as in `C[1,2]` or `max(I, 0)`."""
    parts, depth = [""], 0
    for letter in text:
        depth += (letter in "([") - (letter in ")]")
        if letter == mark and depth <= 0:
            parts.append("")
        else:
            parts[-1] += letter
    return [part.strip() for part in parts]


def _is_compound(name: str) -> bool:
    return bool(re.search(r"[-+*/^%<> ]", re.sub(r"\[.*?]|\([-+\d.e]+\)$", "", name)))


def bracketed(name: str) -> str:
    """A name as it is, and an expression such as `I+H` in brackets."""
    return f"({name})" if _is_compound(name) else name


def latex_name(name: str) -> str:
    """`alpha1` as \\alpha_{1}, `S_h(0)` as S_{h}(0), `contact` upright, and each name in `I+H`."""
    if _is_compound(name):
        words = re.sub(r"[^\W\d]\w*", lambda word: f"{{{latex_name(word[0])}}}", name)
        words = re.sub("[%#&$]", r"\\\g<0>", words)
        return re.sub(r"\^|\*\*", r"{}^{\\wedge}", words).replace("*", r"\,")
    if element := re.fullmatch(r"(\w+)\[(.*)\](.*)", name):
        return f"{{{latex_name(element[1])}}}_{{{element[2].replace('*', ' ')}}}{element[3]}"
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


def latex_number(value: float, digits: int) -> str:
    mantissa, _, power = f"{value:.{digits}g}".replace("inf", r"\infty").partition("e")
    return rf"{mantissa} \times 10^{{{int(power)}}}" if power else mantissa
