import pytest

import hamc


@pytest.fixture(scope="session")
def line():
    """y = a + b t, whose intervals have closed forms, and a level z = c."""
    return hamc.parse("y' = b\ny(0) = a\nz = c + 0*y\na = 1\nb = 1\nc = 1\nidle = 3\n")
