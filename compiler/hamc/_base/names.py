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
# `Ih`, `qS`, `muh` and `betahv` have a subscript. Common words and dimensionless numbers have none.
_SUBSCRIPTED = re.compile(
    rf"([A-Z])([a-z])|([a-z])([A-Z])|({_LATEX_LETTERS.pattern})([a-zA-Z]|[A-Z]\w|(?<=\w{{4}})\w\w)"
)
_WHOLE_WORDS = ("Pr", "Re", "Gr", "Le", "pH", "num", "mut", "pig", "pit")
_ACCENTED = (
    "[aeiouyAEIOUY][\u0300-\u0302\u0308]|[aoAOnN]\u0303|[cC]\u0327|[aA]\u030a|[cszCSZ]\u030c"
)
_TEXT_MARKS = {mark: "\\" + mark for mark in "%#&$_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\^{}",
    "~": r"\~{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "ħ": r"\ensuremath{\hbar}",
    "±": r"\ensuremath{\pm}",
    **dict.fromkeys("−–—", "--"),
    **dict.fromkeys("‘’′", "'"),
}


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


def listed_names(names: str | Iterable[str]) -> list[str]:
    return split_names(names) if isinstance(names, str) else list(names)


def _is_compound(name: str) -> bool:
    return bool(re.search(r"[-+*/^%<> ]", re.sub(r"\[.*?]|\([-+\d.e]+\)$", "", name)))


def bracketed(name: str) -> str:
    """A name as it is, and an expression such as `I+H` in brackets."""
    return f"({name})" if _is_compound(name) else name


def latex_name(name: str) -> str:
    """`alpha1` as \\alpha_{1}, `Ih(0)` as I_{h}(0), `contact` upright, and each name in `I+H`."""
    if _is_compound(name):
        return _latex_names(name)
    if element := re.fullmatch(r"(\w+)\[(.*?)\](.*)", name):
        return f"{{{latex_name(element[1])}}}_{{{element[2].replace('*', ' ')}}}{element[3]}"
    stem, ending = re.split(r"(?=['(]|$)", name, maxsplit=1)
    ending = _latex_names(ending).replace(r"({\mathrm{inf}})", r"(\infty)")
    base, *scripts = stem.split("_")
    if not base or not all(scripts) or stem == "peak_time":
        return _latex_word(stem) + ending
    if parts := re.fullmatch(r"(\D+)(\d+)", base):
        base, scripts = parts[1], [parts[2], *scripts]
    is_whole = _LATEX_LETTERS.fullmatch(base) or base in _WHOLE_WORDS
    if not is_whole and (parts := _SUBSCRIPTED.fullmatch(base)):
        base, script = filter(None, parts.groups())
        scripts.insert(0, script)
    below = f"_{{{','.join(map(_latex_word, scripts))}}}" * bool(scripts)
    return _latex_word(base) + below + ending


def _latex_names(text: str) -> str:
    marks = {"^": r"{}^{\wedge}", "**": r"{}^{\wedge}", "*": r"\,", "\\": r"\backslash "}
    marks |= {mark: "\\" + mark for mark in "%#&${}"}

    def written(found: re.Match[str]) -> str:
        return f"{{{latex_name(found[1])}}}" if found[1] else marks.get(found[0], found[0])

    return re.sub(r"[\d.]+e[-+]?\d+|([^\W\d]\w*)|\*\*|.", written, text)


def _latex_word(word: str) -> str:
    if _LATEX_LETTERS.fullmatch(word):
        return "\\" + word
    if not word.isascii():
        return rf"\textrm{{{latex_text(word)}}}"
    if len(word) <= 1 or word.isdigit():
        return latex_text(word)
    return rf"\mathrm{{{latex_text(word)}}}"


def latex_text(text: str) -> str:
    """Words, as pdflatex can set them with no package. A letter that it lacks is spelled out."""
    return "".join(_TEXT_MARKS.get(x) or _latin(x) for x in unicodedata.normalize("NFC", text))


def _latin(letter: str) -> str:
    if letter.isascii():
        return letter if letter.isprintable() else " "
    if letter in "ßæÆøØœŒłŁ" or re.fullmatch(_ACCENTED, unicodedata.normalize("NFD", letter)):
        return letter
    if _LATEX_LETTERS.fullmatch(greek := _spelled(letter)):
        return rf"\ensuremath{{\{greek}}}"
    if plain := "".join(filter(str.isascii, unicodedata.normalize("NFKD", letter))):
        return latex_text(plain)
    word = unicodedata.name(letter, "").partition(" LETTER ")[2].partition(" WITH")[0]
    word = word.capitalize() if letter.isupper() else word.lower()
    return word or f"[U+{ord(letter):04X}]"


def latex_number(value: float, digits: int) -> str:
    mantissa, _, power = f"{value:.{digits}g}".replace("inf", r"\infty").partition("e")
    return rf"{mantissa} \times 10^{{{int(power)}}}" if power else mantissa
