import pytest

from hamc._ir.program import build_program
from hamc._language.resolve import parse_system
from hamc._language.tokens import Source


@pytest.fixture
def program():
    return lambda text: build_program(parse_system(Source("a test", text)))
