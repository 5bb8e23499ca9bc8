"""The forms that data come in, and the messages for those that are wrong."""

import numpy as np
import pandas as pd
import pytest

from fieldfit import InputError
from fieldfit.cli import main
from fieldfit.identify import identify
from fieldfit.identify.run import load_case


def long_table(arrays):
    t, x = np.meshgrid(arrays["t"], arrays["x"], indexing="ij")
    return pd.DataFrame({"t": t.ravel(), "x": x.ravel(), "u": arrays["u"].ravel()})


def test_a_shuffled_table_and_descending_arrays_give_the_same_data(rod, arrays, tmp_path):
    table = long_table(arrays).sample(frac=1, random_state=0)
    table.rename(columns={"u": "Temp"}).to_csv(tmp_path / "rod.csv", sep=";", decimal=",", index=False)
    for data, changes in [
        (table, {}),
        (table.to_dict("list"), {}),
        (tmp_path / "rod.csv", {"data": {"columns": {"u": "Temp"}}}),
        (arrays | {"t": arrays["t"][::-1], "u": arrays["u"][::-1]}, {}),
    ]:
        case = load_case(rod, data, changes)
        assert case.data.values == pytest.approx(arrays["u"], rel=1e-12)
        assert case.domain.points[:, 0] == pytest.approx(arrays["x"])


def test_the_mesh_goes_on_where_the_data_end(rod, arrays):
    case = load_case(rod, arrays | {"x": arrays["x"][10:30], "u": arrays["u"][:, 10:30]})
    assert case.domain.points[:, 0] == pytest.approx(arrays["x"])
    assert "span only x = 0.25 to 0.725" in case.warnings[0]


def with_gap(arrays):
    arrays["u"][2, 4] = np.nan
    return arrays


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (with_gap, "gaps: no value for 1 of 861 measurements, the first at t = 0.04, x = 0.1"),
        (lambda a: long_table(a).drop(index=86), "gaps: .* the first at t = 0.04, x = 0.1"),
        (lambda a: long_table(a).assign(x=np.linspace(0, 1, 861)), "gaps: 861 rows .* same digits"),
        (lambda a: long_table(a).iloc[[*range(861), 86]], "rows .* both hold t = 0.04, x = 0.1"),
        (lambda a: a | {"u": a["u"].T}, r"shape is \(41, 21\), but .* \(t, x\) are \(21, 41\). Transpose"),
        (lambda a: a | {"u": a["u"][1:]}, r"shape is \(20, 41\)"),
        (lambda a: a | {"u": a["u"].ravel()}, "'x' has 41 values but 't' has 21"),
        (lambda a: a | {"u": a["u"].astype(str)}, "expected real numbers"),
        (lambda a: a | {"x": np.tile(a["x"], (21, 1))}, "list each value of x once"),
        (
            lambda a: a | {"x": 1000 * a["x"]},
            "40 of the 41 .* outside the domain.* x = 0 to 1000, .* x = 0 to 1",
        ),
        (lambda a: a | {"t": a["t"] - 1}, "initial state is at t = 0"),
        (lambda a: a | {"t": a["t"].round(1)}, "a value of t occurs twice"),
        (lambda a: {"time": a["t"], "x": a["x"], "u": a["u"]}, "t: there is no such array, only 'time'"),
    ],
)
def test_wrong_data_get_a_message_with_the_cause(rod, arrays, spoil, message):
    with pytest.raises(InputError, match=message):
        identify(rod, data=spoil(arrays))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"boundary": {"x_mn": {"value": 0}}}, "boundary.x_mn: .* Did you mean 'x_min'"),
        ({"boundary": {"other": {"value": 0}}}, "exactly one of value, gradient and flux"),
        ({"boundary": {"other": {"where": "x < 0.5"}}}, "no condition at x = 1. Add one, as in x_max"),
        ({"boundary": {"x_min": {"flux": "u^4"}}}, "linear in u"),
        ({"transport": {"velocity": [1, 0]}}, "a component for each of x"),
        ({"transport": {"velocity": "a"}}, "transport.velocity: .* depends on a"),
        ({"transport": {"initial": "1/x"}}, "transport.initial: .* no finite value at t = 0, x = 0"),
        ({"transport": {"initial": 1}}, "same for every coefficient"),
        ({"transport": {"guess": -1}}, "transport.guess: .* above 0"),
        ({"laws": {"odd": "a*y"}}, "laws.odd: unknown name 'y'"),
        ({"data": {"noise": -1}}, "data.noise"),
        ({"data": {"sheet": "one"}}, "applies to tables"),
        ({"data": {"file": "absent.npz"}}, "absent.npz: the file cannot be read"),
        ({"method": {"theta": 0}}, "method.theta: expected a value from 0.5 to 1"),
        ({"domain": {"points": 10**9}}, "the limit is"),
    ],
)
def test_a_wrong_case_gets_a_message_with_the_key(rod, changes, message):
    with pytest.raises(InputError, match=message):
        identify(rod, changes=changes)


@pytest.mark.parametrize(
    ("cells", "message"),
    [([[1, 2, 3]], "from 0 to 2"), ([[0, 1]], "d \\+ 1 columns"), ([[0, 1, 1]], "cell 0 has no volume")],
)
def test_a_wrong_mesh_is_refused(cells, message):
    mesh = {"points": [[0, 0], [1, 0], [0, 1]], "cells": cells}
    with pytest.raises(InputError, match=message):
        identify({"domain": {"mesh": mesh}, "transport": {}})


def test_the_command_refuses_bad_input_with_status_2(rod, capsys):
    rod.with_name("text.npz").write_text("t,x,u")
    for arguments, phrase in [
        (["flim"], "Did you mean 'film'?"),
        ([rod, "--integrator", "bdf"], "--integrator"),
        ([rod, "--set", "c=1"], "no constant or parameter 'c'"),
        ([rod, "--resume"], "--out"),
        ([rod, "--data", rod.with_name("text.npz")], "not an NPZ file"),
    ]:
        assert main(["identify", *map(str, arguments)]) == 2
        captured = capsys.readouterr()
        assert (captured.out, phrase in captured.err) == ("", True)
