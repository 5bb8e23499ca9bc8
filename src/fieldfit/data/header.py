"""Finding the header among titles, comments and notes."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

from fieldfit.data import limits
from fieldfit.data.conventions import Conventions
from fieldfit.data.names import Wanted

Row = tuple[int, Sequence[Any]]
"""A row's number in the file, and its cells."""

# A spreadsheet's error values also begin with "#".
COMMENT = re.compile(r"\s*(?:#(?![A-Z/0]{2,12}[!?]|N/A|NV\b|##+$)#*|%+|!|//)")
INFINITE = frozenset(["inf", "Inf", "INF", "+inf", "+Inf", "infinity", "Infinity", "∞"])
_DATUM = re.compile(
    r"[<>≤≥]?=? ?[-+−–]?[.,]?\d[-+−–\d.,:/'’\seEdDTZ]*(?:[AaPp][Mm]|UTC|GMT)?"
    r"|(?:\d\d?[-. ]+[A-Za-z]{3,9}|[A-Za-z]{3,9}\.? \d\d?)[-., ]+\d\d.*"
)


def is_datum(cell: object) -> bool:
    """Whether a cell looks like a number or a date rather than a name, a unit or a note."""
    text = str(cell).strip()
    if text in INFINITE:
        return True
    return len(text) < 80 and _DATUM.fullmatch(text) is not None and not re.fullmatch(r"1/\D+", text)


def filled(cells: Sequence[Any]) -> int:
    """The length of a row without its trailing blanks."""
    length = len(cells)
    while length and not str(cells[length - 1]).strip():
        length -= 1
    return length


@dataclass(frozen=True)
class Header:
    row: int
    """0 if the table has no header."""
    names: list[str]
    known: frozenset[int]
    """The columns that the problem may use."""
    commented: bool = False
    complete: bool = False
    """Whether it names enough columns to be read."""
    fits: bool = False
    """Whether the first row of data below it has its shape."""


def find_header(
    rows: Iterable[Row], wanted: Wanted, conventions: Conventions, aligned: bool
) -> Header | None:
    """The row that names the wanted columns just above the data, or failing that the likeliest row.

    In `aligned` text any sentence splits into cells, so a header must also be as wide as the data.
    """
    stated = conventions.header_row
    candidates: list[Header] = []
    partial: Header | None = None
    above_data: Header | None = None
    seen_data = False
    for number, row in islice(rows, limits.HEADER_ROWS + (stated or 0)):
        cells = [str(cell).strip() for cell in row[: limits.COLUMNS + 1]]
        if not any(cells) or number < (stated or 0) or number in conventions.skip_rows:
            continue
        is_data = not COMMENT.match(cells[0]) or is_datum(cells[0].lstrip("#"))
        if is_data and any(is_datum(cells[c]) for h in candidates[-5:] for c in h.known if c < len(cells)):
            return _best([replace(h, fits=_fits(h, cells, aligned)) for h in candidates], aligned)
        header = _as_header(number, cells, wanted, aligned)
        if stated:
            candidates += [header] if number == stated else []
        elif header.complete and stated is None:
            candidates.append(header)
        elif not seen_data and is_data and any(map(is_datum, cells)):
            seen_data = True
            if above_data is None or stated == 0:
                above_data = Header(0, [""] * len(cells), frozenset(wanted.positions))
            above_data = replace(above_data, fits=_fits(above_data, cells, aligned))
            if stated == 0:
                return above_data
        elif not seen_data and (above_data is None or filled(cells) >= filled(above_data.names)):
            above_data = header
        if partial is None and header.known - wanted.positions and not any(map(is_datum, cells)):
            partial = header
    if candidates:
        return _best(candidates, aligned)
    return None if stated else partial or above_data


def _as_header(number: int, cells: list[str], wanted: Wanted, aligned: bool) -> Header:
    comment = None if wanted.recognises(cells[0]) else COMMENT.match(cells[0])
    if comment:
        first = cells[0][comment.end() :].strip()
        cells = cells[1:] if aligned and not first else [first, *cells[1:]]
    named = {column for column, cell in enumerate(cells) if cell and wanted.recognises(cell)}
    known = frozenset(named | wanted.positions)
    complete = len(named) >= max(1, 2 - len(wanted.positions))
    return Header(number, cells, known, comment is not None, complete)


def _fits(header: Header, cells: Sequence[str], aligned: bool) -> bool:
    return len(cells) == len(header.names) if aligned else len(cells) > 1


def _best(candidates: Sequence[Header], aligned: bool) -> Header:
    def merit(header: Header) -> tuple[float, ...]:
        share = len(header.known) / max(1, len(header.names)) if aligned else 0
        return header.fits, share, not header.commented, len(header.known), header.row

    return max(candidates, key=merit)
