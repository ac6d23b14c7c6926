from ._model import load, parse
