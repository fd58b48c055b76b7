"""Bounds on input, far above real use, which keep a wrong or hostile file from taking all memory or time."""

MEGABYTE = 1_000_000

# Each size holds for the file as stored and again once it is unpacked.
MAX_SCENARIO_BYTES = 2 * MEGABYTE  # TOML: a scenario or a board profile
MAX_DOCUMENT_BYTES = 20 * MEGABYTE  # a site in JSON, XML or xlsx, or an emulation's results
MAX_PLAN_BYTES = 100 * MEGABYTE
MAX_TABLE_BYTES = 250 * MEGABYTE  # a table or a trace, which is read row by row

MAX_LINE_CHARS = 100_000
MAX_ROWS = 5_000_000
MAX_COLUMNS = 256  # of a worksheet, or keys of JSON records
MAX_SHEETS = 100
MAX_SHEET_ROWS = 200_000
MAX_PAIRS = 1_000_000  # directed pairs with a measured level
MAX_NESTING = 32
MAX_JSON_CONTAINERS = 3_000_000
MAX_XML_ELEMENTS = 500_000
