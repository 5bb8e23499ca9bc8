"""Whatever way a table is written it is read exactly or refused, and nothing else is ever raised."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from fieldfit import InputError

seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=300,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
numbers = st.floats(-1e12, 1e12) | st.integers(-9_999_999, 9_999_999).map(lambda n: n / 1000)


@seeded
@given(
    rows=st.lists(st.tuples(numbers, st.none() | numbers), min_size=1, max_size=6),
    delimiter=st.sampled_from([",", ";", "\t", "|", "   "]),
    decimal=st.sampled_from(".,"),
    style=st.sampled_from(["", ",", ".3f", ",.0f", ",.3f", ".6E", "+g"]),
    above=st.sampled_from(["", "Run 7\n\n", "# c over t\n", "c against t, 2020\n"]),
    units=st.booleans(),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_read_exactly_or_refused(read, rows, delimiter, decimal, style, above, units, newline, encoding):
    def cell(number):
        text = "NA" if number is None else format(number, style)
        text = text.translate(str.maketrans(".,", ",.")) if decimal == "," else text
        return f'"{text}"' if delimiter in text else text

    lines = [["t", "c"], *[["s", "µg"]] * units, *([cell(t), cell(c)] for t, c in rows)]
    content = (above + "\n".join(map(delimiter.join, lines))).replace("\n", newline).encode(encoding)
    written = [[float(format(x, style).replace(",", "")) for x in row] for row in rows if row[1] is not None]

    def pairs(data):
        return [[t, c] for s in data.series.values() for t, c in zip(s.times, s.values, strict=True)]

    expected = sorted(written, key=lambda pair: pair[0])
    assert pairs(read(content, decimal=decimal)) == expected
    # With no decimal mark anywhere and no semicolons, 1.234 is by rule a little more than one.
    if (decimal, style) == (",", ",.0f") and delimiter != ";":
        return
    try:
        assert pairs(read(content)) == expected
    except InputError as error:
        assert "decimal =" in str(error)


PIECES = [
    *"tcx,,;;\t\n\n\n  \"#%|<>=-+.:/eD019−\xa0\r\0é[]()'",
    *["t,c\n", "t;c\n", "t c\n", "observable", "value", "c_sigma", "NA", "mean", "1,234", "2020-03-04"],
    *["12:30", "03/04/2020", "1e999", "date", "time", "1,2\n", "Z", "9999"],
]
KEYS = {
    "decimal": st.sampled_from(".,"),
    "header_row": st.integers(0, 3),
    "skip_rows": st.lists(st.integers(1, 4), max_size=2),
    "below_limit": st.sampled_from(["skip", "half"]),
    "columns": st.fixed_dictionaries({}, optional={"t": st.integers(1, 3), "c": st.integers(1, 3)}),
}
DATES = {"time_origin": "2020-01-01", "time_unit": "d"}


def check_any_input(read, content, keys):
    try:
        data = read(content, **keys)
    except InputError:
        return
    for series in data.series.values():
        assert np.isfinite([series.times, series.values]).all()
        assert (np.diff(series.times) >= 0).all()


any_input = given(
    content=st.lists(st.sampled_from(PIECES), max_size=40).map("".join) | st.binary(max_size=40),
    keys=st.fixed_dictionaries({}, optional=KEYS) | st.just(DATES),
)


@seeded
@any_input
def test_any_input_gives_a_result_or_an_input_error(read, content, keys):
    check_any_input(read, content, keys)


@pytest.mark.slow
@settings(seeded, max_examples=5000)
@any_input
def test_many_more_inputs(read, content, keys):
    check_any_input(read, content, keys)
