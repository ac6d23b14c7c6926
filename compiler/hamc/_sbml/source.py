"""Tells SBML from model text. Only SBML pays for importing the translation."""

from __future__ import annotations

from pathlib import Path

from .._base import limits
from .._base.errors import InputError
from .._files.reading import StrPath, read_text


def read_model(path: StrPath, order: str | None) -> tuple[str, str]:
    """The file as model text, and what errors should call that text."""
    is_named_so = str(path).lower().removesuffix(".gz").endswith((".xml", ".sbml"))
    text = read_text(path, limits.SBML_BYTES if is_named_so else limits.MODEL_BYTES)
    if is_named_so or text.lstrip().startswith("<"):
        from .translate import model_text

        return model_text(text, Path(path), order), f"{path} (as imported)"
    if order is not None:
        raise InputError(
            f"{path} is not SBML, so its order cannot be chosen. Write D^alpha in its equations."
        )
    return text, str(path)
