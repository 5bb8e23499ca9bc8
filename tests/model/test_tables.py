"""What a table is between, beyond and in the gaps of its points, and when that draws a warning."""

from pathlib import Path

import numpy as np
import pytest
from problems import assert_sensitivities_equal_differences, values

import fieldfit
from fieldfit.base.internal import internal
from fieldfit.fitting.check import check
from fieldfit.model.portable import portable
from fieldfit.symbolic.evaluate import evaluate

CASES = Path(__file__).parents[1] / "cases" / "language"
GAUGE = {"file": str(CASES / "gaps.csv"), "x": "day", "y": "rain", "kind": "step"}
NAN = float("nan")
THREE = {"x": [1, 2, 3], "y": [4, 6, 5]}
HOLED = {"x": [0, 1, 2, 3, 4], "y": [1, 2, NAN, 4, 5]}
SHORT = {"x": [0, 1, 2, 5, 6], "y": [1, 2, 3, 4, 5]}


def read(table, times, **keys):
    problem = fieldfit.Problem(tables={"P": table}, observables={"y": "P(t)"}, **keys)
    model = internal(portable(problem)).experiments[0].model
    return evaluate(model.observables["y"].value, model.inputs, np.array(times, float))


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        (THREE | {"kind": "step-end"}, {0: 4, 1: 4, 1.1: 6, 2: 6, 2.1: 5, 9: 5}),
        (THREE | {"kind": "step-end", "outside": "zero"}, {-0.1: 0, 0.1: 4, 3: 5, 3.1: 0}),
        (THREE | {"kind": "step", "outside": "zero"}, {0.9: 0, 1: 4, 3.9: 5, 4: 0}),
        (THREE | {"outside": "zero"}, {0.9: 0, 1: 4, 1.5: 5, 3: 5, 3.1: 0}),
        (THREE | {"outside": "repeat"}, {-0.5: 5, 3.5: 5, 6: 6}),
        (THREE | {"outside": "repeat", "period": 4}, {4: 4.5, 0: 4.5, 6: 6}),
        (THREE | {"kind": "step", "outside": "repeat"}, {0.5: 5, 3.5: 5, 4: 4, 8: 6}),
        (THREE | {"kind": "step-end", "outside": "repeat"}, {0: 5, 0.5: 4, 3: 5, 3.5: 4, 8: 6}),
        ({"x": [0, 6, 24], "y": [1, 0, 1], "kind": "step", "outside": "repeat"}, {25: 1, 31: 0}),
        (HOLED | {"kind": "step", "gaps": "zero"}, {1.9: 2, 2: 0, 2.9: 0, 3: 4}),
        (HOLED | {"kind": "step-end", "gaps": "zero"}, {1: 2, 1.1: 0, 2: 0, 2.1: 4}),
        (HOLED | {"kind": "step", "gaps": "hold"}, {2.5: 2}),
        (HOLED | {"gaps": "zero"}, {0.5: 1.5, 1: 2, 1.5: 0, 2.9: 0, 3: 4}),
        (THREE | {"y": [NAN, 6, NAN], "kind": "step", "gaps": "zero"}, {1.5: 0, 2.5: 6, 3.5: 0, 9: 0}),
        (HOLED | {"gaps": "hold"}, {2: 3}),
        (SHORT | {"kind": "step", "gaps": "zero"}, {2.9: 3, 3: 0, 5: 4}),
        (SHORT | {"kind": "step-end", "gaps": "zero"}, {2: 3, 2.1: 0, 4: 0, 4.1: 4}),
        (THREE | {"kind": "step", "gaps": "zero", "spacing": 0.25}, {1.2: 4, 1.3: 0, 2.1: 6}),
    ],
)
def test_values_of_numbers_and_of_expressions(table, expected):
    assert read(table, list(expected)) == pytest.approx(list(expected.values()))
    fitted = table | {"y": [y if y != y else f"{y}*a" for y in table["y"]]}
    if table["y"] != [1, 0, 1]:
        assert read(fitted, list(expected), parameters={"a": 1}) == pytest.approx(list(expected.values()))


def test_a_smooth_table_is_cut_and_repeated_too():
    smooth = THREE | {"kind": "pchip"}
    inside = read(smooth, [1.3, 2.6])
    assert read(smooth | {"outside": "repeat"}, [5.3, -1.4]) == pytest.approx(inside)
    assert read(smooth | {"outside": "zero"}, [1.3, 2.6, 0, 4]) == pytest.approx([*inside, 0, 0])


def collected(table, rate="P(t)", **keys):
    states = {"total": {"equation": f"dt(total) = {rate}", "initial": 0}}
    return fieldfit.Problem(tables={"P": table}, states=states, observables={"y": "total"}, **keys)


def codes(problem, times):
    return [found.code for found in fieldfit.simulate(problem, times, numerical_error=False).findings]


@pytest.mark.parametrize("kind", ["step", "step-end"])
def test_a_gauge_gives_what_it_has_recorded(kind):
    problem = collected(GAUGE | {"kind": kind, "gaps": "zero", "outside": "zero"})
    assert values(problem, [6, 30])[0] == pytest.approx([3, 4], abs=1e-8)
    assert values(portable(problem), [6, 30])[0] == pytest.approx([3, 4], abs=1e-8)
    assert codes(problem, [6, 30]) == []


def test_fitted_values_and_a_fitted_lag_have_exact_sensitivities():
    table = {"x": [1, 2, 3], "y": ["a", 2, "b"], "kind": "step-end", "outside": "zero"}
    problem = collected(table, "P(t - lag) - total", parameters={"a": 1, "b": 3, "lag": 0.3})
    assert_sensitivities_equal_differences(problem, [1, 3, 5])


@pytest.mark.parametrize(
    ("table", "rate", "end", "expected"),
    [
        (GAUGE, "P(t)", 30, ["table-gaps", "table-range"]),
        (GAUGE, "P(t)", 11, ["table-gaps"]),
        (GAUGE, "P(t)", 1.5, []),
        (THREE | {"y": [4, 6, NAN], "kind": "step"}, "P(t)", 4, ["table-gaps"]),
        (GAUGE, "where(t < 9, P(t), 0)", 30, ["table-gaps"]),
        (GAUGE | {"gaps": "hold", "outside": "hold"}, "P(t)", 30, []),
        ({"x": [0, 1, 5], "y": [1, 0, 0], "kind": "step"}, "P(t)", 30, []),
        ({"x": [0, 1, 2, 3, 10, 20], "y": [1, 2, 3, 2, 4, 5], "kind": "step"}, "P(t)", 90, []),
        ({"x": [*range(9), *range(15, 24)], "y": [1] * 18, "kind": "step"}, "P(t)", 20, ["table-gaps"]),
        ({"x": [*range(20), 44, 68], "y": [*range(22)]}, "P(t)", 60, []),
        ({"x": [0, 1, 3, 4], "y": [1, 2, 2.5, 3]}, "P(total)", 9, ["table-range"]),
        ({"x": [0, 1, 3, 4], "y": [1, 2, 2.5, 3]}, "P(total)", 1, []),
        ({"x": [0, 1, 3, 4], "y": [1, 2, 3, 3]}, "P(total)", 9, []),
    ],
)
def test_only_a_record_that_is_read_without_cover_warns(table, rate, end, expected):
    assert codes(collected(table, rate), [end]) == expected


def test_every_command_warns():
    data, design = {"t": [1, 30], "y": [0.1, 36]}, {"samples": {"y": {"times": [30]}}}
    problem = collected(GAUGE, "a*P(t)", parameters={"a": 2}, data=data, design=design)
    said = [
        fieldfit.fit(problem, numerical_error=False).warnings,
        check(problem, False)[1],
        fieldfit.design_experiment(problem, numerical_error=False).warnings,
    ]
    for warnings in said:
        assert [w.finding.code for w in warnings if w.finding.about == ["P"]] == ["table-gaps", "table-range"]
    assert "table-gaps" in [w.finding.code for w in check(collected(GAUGE), False)[1]]


@pytest.mark.slow
def test_the_rain_on_a_soil():
    problem = fieldfit.load(CASES / "table_gaps.toml")
    assert {"table-gaps", "table-range"} <= set(codes(problem, [6, 30]))
    stated = problem.changed(tables={"P": {"gaps": "zero", "outside": "zero"}})
    total = fieldfit.simulate(stated, [6, 30], numerical_error=False).observables["total"]
    assert total == pytest.approx([3, 4], abs=1e-3)


def test_a_cycle_that_the_points_do_not_show_is_asked_for():
    with pytest.raises(fieldfit.InputError, match=r"tables.P.period.*where a cycle ends"):
        read({"x": [0, 6, 18], "y": [1, 2, 3], "kind": "step", "outside": "repeat"}, [0])
    hourly = {"x": [*range(24)], "y": [0] * 6 + [1] * 12 + [0] * 6, "kind": "step", "outside": "repeat"}
    [warning] = internal(collected(hourly)).experiments[0].model.warnings
    assert "repeated every 24" in warning and "suit 23" in warning


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        (THREE | {"kind": "step"}, {3.5: 5, 4.5: 0, 6.5: 0, 7.5: 4, 0.5: 0}),
        (THREE | {"kind": "step-end"}, {3: 5, 3.5: 0, 5.5: 0, 6.5: 4, 0.5: 4}),
        (THREE, {2.5: 5.5, 3.5: 0, 6.5: 0, 7.5: 5}),
        (THREE | {"period": 3}, {3.5: 4.5}),
        (THREE | {"kind": "step", "period": 2}, {2.5: 6, 3.5: 4}),
        (THREE | {"kind": "step", "y": [NAN, 6, 5]}, {1.5: 0, 2.5: 6, 3.5: 5, 4.5: 0, 7.5: 0}),
        (THREE | {"kind": "step-end", "y": [4, 6, NAN]}, {0.5: 4, 1.5: 6, 2.5: 0, 4.5: 0, 6.5: 4}),
    ],
)
def test_the_way_round_a_cycle_can_be_a_gap(table, expected):
    table = {"outside": "repeat", "period": 6, "gaps": "zero"} | table
    assert read(table, list(expected)) == pytest.approx(list(expected.values()))
