from datetime import date

import pytest

from fieldfit import InputError

HOURS = {"time_origin": "2020-03-04", "time_unit": "h"}


def table(*stamps):
    return "t;c\n" + "".join(f"{stamp};1\n" for stamp in stamps)


@pytest.mark.parametrize(
    ("stamp", "keys"),
    [
        ("2020-03-05T13:30:00", {}),
        ("2020-03-05 13:30", {"time_origin": date(2020, 3, 4)}),
        ("2020/3/5 13:30:00.000", {}),
        ("20200305T1330", {}),
        ("05.03.2020 13:30", {"date_order": "dmy"}),
        ("3/5/20 1:30 PM", {"date_order": "mdy"}),
        ("5-Mar-20 13:30", {}),
        ("5 March 2020 13:30", {}),
        ("Mar 5, 2020 1:30:00 pm", {}),
        ("2020-03-05T15:30+02:00", {"time_origin": "2020-03-04T00:00Z"}),
        ("2020-03-05 12:30 UTC", {"time_zone": "+01:00"}),
        ("37:30:00", {"time_origin": "00:00:00"}),
        ("38:30", {"time_origin": "1:00", "clock": "h:m"}),
        ("2250:00", {"time_origin": "0:00", "clock": "m:s"}),
    ],
)
def test_spellings_of_one_moment(read, stamp, keys):
    assert read(table(stamp), **HOURS | keys).times.tolist() == [37.5]


@pytest.mark.parametrize(
    ("stamps", "keys", "message"),
    [
        (["2020-03-04"], {}, "line 2, column 't'.*time_origin.*time_unit"),
        (["03/04/2020"], HOURS, "line 2, column 't': '03/04/2020'.*date_order"),
        (["13/04/2020", "04/13/2020"], HOURS, "date_order"),
        (["13/04/20"], HOURS, "date_order"),
        (["2020-02-30"], HOURS, "not a valid date"),
        (["2020-03-04", "43895"], HOURS, "line 3.*not a valid date"),
        (["43895"], HOURS, "remove time_origin and time_unit"),
        (["2020-03-04T10:00Z"], HOURS, "time_zone"),
        (["2020-10-25 02:30"], HOURS | {"time_zone": "Europe/Berlin"}, "change of the clocks"),
        (["2020-03-04"], HOURS | {"time_zone": "Berlin"}, "data.time_zone"),
        (["2020-03-04"], HOURS | {"time_origin": "soon"}, "data.time_origin"),
        (["10:30"], HOURS | {"time_origin": "0:00:00"}, "clock ="),
        (["10:30:00"], HOURS, "times without dates"),
    ],
)
def test_refuses(read, stamps, keys, message):
    with pytest.raises(InputError, match=message):
        read(table(*stamps), **keys)


def test_a_day_above_twelve_settles_the_order(read):
    assert read(table("05/03/2020", "14/03/2020"), **HOURS).times.tolist() == [24, 240]
    assert read(table("03/05/2020", "03/14/2020"), **HOURS).times.tolist() == [24, 240]


def test_the_day_that_summer_time_begins_has_23_hours(read):
    keys = {"time_origin": "2020-03-29", "time_unit": "h"}
    assert read(table("2020-03-30"), **keys, time_zone="Europe/Berlin").times.tolist() == [23]
    assert read(table("2020-03-30"), **keys).times.tolist() == [24]


@pytest.mark.parametrize(
    "content", ["Date,Time,c\n2020-03-05,13:30,1", "Timestamp  c\n2020-03-05 13:30:00  1"]
)
def test_columns_of_dates(read, content):
    data = read(content, **HOURS)
    assert (data.times.tolist(), data.warnings) == ([37.5], [])


def test_a_clock_that_passes_midnight_is_pointed_out(read):
    assert (
        "jumps back" in read(table("23:00:00", "1:00:00"), time_origin="0:00:00", time_unit="h").warnings[0]
    )
