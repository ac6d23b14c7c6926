from typing import NamedTuple

import numpy as np
import pytest

from hamc._data.observations import Request, read_observations
from hamc._data.reading import Reading


class Read(NamedTuple):
    t: np.ndarray
    values: np.ndarray
    before: np.ndarray
    origin: str | None


@pytest.fixture
def read(write):
    def from_data(data, column="in_bed", change=False, total=False, **reading):
        source = write(data, "data.csv") if isinstance(data, str | bytes) else data
        found = read_observations(source, [Request(column, change, total)], Reading(**reading))
        (series,) = found.series
        return Read(series.t, series.values, series.before, found.clock.origin_text)

    return from_data
