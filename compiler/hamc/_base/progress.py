"""The one progress bar."""

from __future__ import annotations

import sys
from typing import Any


def progress_bar(total: int, unit: str, is_shown: bool) -> Any:
    """On standard error, and only once the work has taken a second. A log gets few updates."""
    from tqdm import tqdm

    is_shown = is_shown and sys.stderr is not None
    interval = 0.1 if is_shown and sys.stderr.isatty() else 2.0
    return tqdm(total=total, unit=f" {unit}", disable=not is_shown, delay=1, mininterval=interval)
