"""The columns of a table that the model interpolates."""

from collections.abc import Sequence

import numpy as np

from fieldfit.base.arrays import Array
from fieldfit.base.findings import CodedWarning
from fieldfit.base.section import Section
from fieldfit.data.columns import find_columns
from fieldfit.data.conventions import name_or_number
from fieldfit.data.names import Wanted
from fieldfit.data.numerals import Numerals
from fieldfit.data.sources import read_grid
from fieldfit.data.timestamps import read_times


def read_columns(
    section: Section, keys: Sequence[str], warnings: list[CodedWarning] | None = None, *, gaps: bool = False
) -> list[Array]:
    """The columns that `keys` name, in file order, without the rows that lack one of them.

    With `gaps`, only the first is needed, and the others are NaN where a cell is empty.
    The first may hold dates. What a user should hear about the file is appended to `warnings`.
    """
    wanted = Wanted({}, {key: name_or_number(section, key) for key in keys})
    grid = read_grid(section, wanted)
    found = find_columns(grid, wanted, section, "{role} = {number}")
    first, *others = (found[key] for key in keys)
    numerals = Numerals(grid, [first, *others])
    columns = [read_times(numerals, first), *(numerals.read(column, measured=True) for column in others)]
    complete = ~np.isnan(columns).any(axis=0)
    if not complete.any():
        raise grid.header_error("no row has a number in each of the table's columns. Fill them in.")
    if warnings is not None:
        warnings += grid.origin.warnings
    return [column[~np.isnan(columns[0]) if gaps else complete] for column in columns]
