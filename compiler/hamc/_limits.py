"""The sizes past which hamc refuses at once. docs/reference.md lists them for users."""

MODEL_BYTES = 1_000_000
DATA_BYTES = 250_000_000
NESTING = 64
STATEMENT_TOKENS = 20_000
STATES = 1000
ANALYSED_STATES = 150
ARRAY_ELEMENTS = 250_000  # of parameters and named expressions, and terms of sums
TABLE_KNOTS = 100_000
SYMBOLIC_KNOTS = 64  # of a table that is not all numbers
EVENTS = 1000
DELAY_BYTES = 1 << 30
EQUATION_ORDER = 20
SERIES_ORDER = 1000
PADE_ORDER = 100
SERIES_LEVELS = 1024  # powers of q: an iterate of VIM has more than its order
SERIES_TERMS = 100_000
TIME_POWERS = 256
SYMBOLIC_ORDER = 100
SYMBOLIC_PADE_ORDER = 11
PAGE_SUMMANDS = 200  # of expanded terms; past them the command names the coefficients
SYMBOLIC_PRODUCTS = 300_000
SYMBOLIC_SUMMANDS = 20_000
TABLE_ROWS = 10_000_000
RESULT_VALUES = 1_000_000_000
