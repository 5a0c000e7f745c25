"""The largest inputs accepted. They lie well above any real study, and turn a runaway input into a quick refusal."""

TEXT_BYTES = 256 * 2**20  # a JSON or CSV file
PARQUET_BYTES = 2 * 2**30
TABLE_ROWS = 50_000_000
JSON_DEPTH = 32
EXPRESSION_CHARACTERS = 1_000_000
EXPRESSION_DEPTH = 64  # parentheses, and named expressions within named expressions
EXPRESSION_TERMS = 100_000  # once names are expanded
STAGES = 10_000
BLOCKS = 10_000
NODES = 100_000
OPENINGS = 100_000  # per stage
TREE_VALUES = 500_000_000  # openings × noise coordinates, over all stages
AR_ORDER = 120
STATE_DIMENSION = 100_000
GRID_POINTS = 200  # per axis of an FPHA fit
FORWARD_PASSES = 1_000_000
SCENARIOS = 10_000_000
ENUMERATED_PATHS = 100_000
