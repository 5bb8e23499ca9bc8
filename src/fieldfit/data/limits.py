"""Bounds on what is read. Below them, time and memory grow linearly with the file."""

MEGABYTE = 1_000_000

PROBLEM_BYTES = 20 * MEGABYTE
DATA_BYTES = 500 * MEGABYTE
CELLS = 50_000_000
COLUMNS = 16_384
LINE_CHARACTERS = 2_000_000
HEADER_ROWS = 1000
"""How far down a header is looked for."""

WORKBOOK_BYTES = 1000 * MEGABYTE
"""The size of an xlsx file once unpacked."""
WORKBOOK_EXPANSION = 200
"""Measurements unpack to about ten times their size; only a crafted file comes near this."""
WORKBOOK_ROWS = 1_048_576
