"""Designs that are known in closed form (Atkinson and Donev, Optimum Experimental Designs, 1992)."""

import numpy as np
import pytest

import fieldfit
from fieldfit import design_experiment

GRID = {"from": -1, "to": 1, "step": 0.1}


def polynomial(degree, **design):
    return fieldfit.Problem(
        parameters={f"a{i}": 1 for i in range(degree + 1)},
        observables={"y": {"value": " + ".join(f"a{i}*t^{i}" for i in range(degree + 1)), "sigma": 1}},
        design=design,
    )


def decay(**changes):
    return fieldfit.Problem(
        constants={"dose": 1},
        parameters={"V": 2, "k": 0.5},
        states={"m": {"equation": "dt(m) = -k*m", "initial": "dose"}},
        observables={"c": {"value": "m/V", "sigma": 0.01}},
    ).changed(**changes)


def times(design):
    return [sample["t"] for sample in design.samples]


def test_d_optimal_parabola():
    design = design_experiment(polynomial(2, criterion="D", samples={"y": {"times": GRID, "choose": 3}}))
    assert design.status == "converged" and times(design) == [-1, 0, 1]
    assert design.criterion["optimum"] == pytest.approx(4 ** (-1 / 3))
    assert design.criterion["relaxed"] == pytest.approx(4 ** (-1 / 3), rel=1e-6)


@pytest.mark.parametrize(
    ("criterion", "counts", "value"),
    [("D", [2, 2, 2], 4 ** (-1 / 3) / 2), ("A", [1, 2, 1], 2 / 3), ("E", [1, 3, 1], 1)],
)
def test_each_criterion_replicates_the_parabola_in_its_own_way(criterion, counts, value):
    samples = {"y": {"times": [-1, -0.5, 0, 0.5, 1] * 4}}
    design = design_experiment(polynomial(2, criterion=criterion, samples=samples, choose=sum(counts)))
    assert [times(design).count(t) for t in (-1, 0, 1)] == counts
    assert design.criterion["optimum"] == pytest.approx(value)
    assert design.criterion["relaxed"] == pytest.approx(value, rel=1e-5)


def test_minmax_balances_two_errors():
    # The errors are 1/u and 1/(3 (1 - u)), and they meet at u = 3/4.
    problem = fieldfit.Problem(
        constants={"u": 0.2},
        parameters={"a": 1, "b": 1},
        observables={"y": {"value": "where(t < 1, a*u, 3*b*(1 - u))", "sigma": 1}},
        design={
            "criterion": "minmax",
            "controls": {"u": {"min": 0, "max": 1}},
            "samples": {"y": {"times": [0, 2]}},
        },
    )
    design = design_experiment(problem)
    assert design.controls["u"] == pytest.approx(0.75)
    assert (design.criterion["start"], design.criterion["optimum"]) == pytest.approx((5, 4 / 3))


def test_d_optimal_michaelis_menten():
    # The largest concentration S, and K S / (2 K + S).
    problem = fieldfit.Problem(
        parameters={"V": 3, "K": 2},
        tables={"s": {"x": [1, 2], "y": [5, 5], "kind": "step"}},
        observables={"rate": {"value": "V*s(t)/(K + s(t))", "sigma": 0.1}},
        design={
            "criterion": "D",
            "controls": {"s": {"min": 0, "max": 10}},
            "samples": {"rate": {"times": [1, 2]}},
        },
    )
    design = design_experiment(problem)
    assert design.to_dict()["criterion"]["start"] is None
    assert sorted(design.controls["s"]) == pytest.approx([20 / 14, 10], rel=1e-4)


def test_dose_and_samples_at_once():
    # The first time and one lifetime later, at the largest dose that the constraint allows.
    design = design_experiment(
        decay(
            design={
                "criterion": "D",
                "controls": {"dose": {"min": 0, "max": 10}},
                "samples": {"c": {"times": {"from": 0.5, "to": 8, "step": 0.25}, "choose": 2}},
                "constraints": {"safe": {"require": "m/V <= 1.5", "times": [1, 2]}},
            }
        )
    )
    assert design.status == "converged" and times(design) == [0.5, 2.5]
    assert design.controls["dose"] == pytest.approx(3 * np.exp(0.5), rel=1e-4)
    assert design.derivative_error < 1e-4


def test_a_switching_time_is_a_control():
    # After feeding until T, the sensitivity at t = 4 is monotone in T, and the budget stops it at 1.5.
    problem = decay(
        constants={"T": 0.5, "V": 1},
        states={"m": {"equation": "dt(m) = where(t < T, 1, 0) - k*m", "initial": 0}},
        design={
            "controls": {"T": {"min": 0.1, "max": 3}},
            "samples": {"c": {"times": [4]}},
            "constraints": {"feed": "2*T = 3"},
        },
    )
    design = design_experiment(problem)
    slope = 4 * (2.25 * np.exp(-1.25) - 3 * np.exp(-2))
    assert design.controls["T"] == pytest.approx(1.5)
    assert design.parameters["k"]["std_error"]["optimum"] == pytest.approx(0.01 / slope, rel=1e-4)


def test_earlier_data_priors_and_equations_count():
    line = polynomial(1, criterion="D", samples={"y": {"times": GRID, "choose": 1}})
    alone = design_experiment(line)
    assert alone.status == "singular" and alone.criterion["optimum"] is None and "a1" in alone.message
    earlier = design_experiment(line, data={"t": [1, 1], "y": [2.1, 1.9]})
    assert times(earlier) == [-1] and earlier.criterion["optimum"] == pytest.approx(8**-0.5)
    ignored = design_experiment(line.changed(design={"earlier": False}), data={"t": [1, 1], "y": [2.1, 1.9]})
    assert ignored.status == "singular"
    prior = design_experiment(line.changed(parameters={"a0": {"prior": {"mean": 1, "sigma": 0.5}}}))
    assert prior.criterion["optimum"] == pytest.approx(0.5)
    tied = design_experiment(line.changed(constraints={"same": "a0 = a1"}))
    assert times(tied) == [1] and tied.parameters["a1"]["std_error"]["optimum"] == pytest.approx(0.5)


def test_parameters_of_interest_and_their_scale():
    problem = polynomial(2, parameters=["a1"], samples={"y": {"times": GRID, "choose": 2}}).with_values(
        {"a1": 4}
    )
    relative, absolute = (
        design_experiment(problem.changed(design={"scale": s})) for s in ("relative", "absolute")
    )
    assert times(relative) == [-1, 1]  # which leaves a0 and a2 undetermined
    assert (relative.criterion["optimum"], absolute.criterion["optimum"]) == pytest.approx((0.5 / 16, 0.5))


def test_robustness_is_the_criterion_at_other_values():
    problem = decay(constants={"V": 2}, design={"samples": {"c": {"times": [1, 2, 3, 4, 9], "choose": 1}}})
    design = design_experiment(problem)
    assert times(design) == [2] and [case["value"] for case in design.robustness["k"]] == [
        0.25,
        0.4,
        0.625,
        1,
    ]
    for case in design.robustness["k"]:
        for label, t in (("start", 9), ("optimum", 2)):
            slope = 0.5 * t * np.exp(-case["value"] * t) / 2
            assert case[label] == pytest.approx((0.01 / slope) ** 2, rel=5e-3)
    slow = design_experiment(problem.changed(design={"shifts": [0.1]}))
    assert "if k is 0.05 in truth" in slow.warnings[0]


def test_discrimination(tmp_path):
    # exp(-t/2) - exp(-t) is largest at t = 2 log 2, where it is 1/4.
    (rival := tmp_path / "rival.toml").write_text(
        'constants.dose = 1\nstates.m = { equation = "dt(m) = -m", initial = "dose" }\nobservables.c = "m/2"'
    )
    best = 2 * np.log(2)
    design = design_experiment(
        decay(
            design={
                "criterion": "discrimination",
                "rival": str(rival),
                "controls": {"dose": {"min": 0, "max": 4}},
                "samples": {"c": {"times": [0.5, 1, best, 2, 3], "choose": 1}},
            }
        ),
        out=tmp_path / "plan",
    )
    assert times(design) == [best] and design.controls == {"dose": 4}
    assert design.criterion["optimum"] == pytest.approx((4 / 2 / 4 / 0.01) ** 2, rel=1e-4)


def test_a_failed_simulation_is_a_rejected_step():
    # The first step goes to the bound, where the root is undefined. The best u is 2/3.
    problem = fieldfit.Problem(
        constants={"u": 0.1},
        parameters={"a": 1},
        observables={"y": {"value": "a*u*sqrt(1 - u)", "sigma": 1}},
        design={"controls": {"u": {"min": 0, "max": 5}}, "samples": {"y": {"times": [1]}}},
    )
    assert design_experiment(problem).controls["u"] == pytest.approx(2 / 3, rel=1e-4)
    with pytest.raises(fieldfit.ComputationError, match="at the start of the design"):
        design_experiment(problem.with_values({"u": 2}))


def test_several_starts_find_the_better_optimum():
    problem = fieldfit.Problem(
        constants={"u": 2.025},
        parameters={"a": 1},
        observables={"y": {"value": "a*u*sin(u)", "sigma": 1}},
        design={"controls": {"u": {"min": 1.4, "max": 6}}, "samples": {"y": {"times": [1]}}},
    )
    one, many = (design_experiment(problem.changed(design={"starts": n})).controls["u"] for n in (1, 5))
    assert (one, many) == pytest.approx((2.0288, 4.9132), rel=1e-3)  # the roots of tan(u) = -u


def test_the_smoothness_of_a_fitted_table_counts():
    """The promised errors are those that a fit reports, for a value that no sample sees too."""
    table = {"x": [0, 1, 2], "y": {"start": 1}, "smoothness": {"sigma": 0.5}}
    problem = fieldfit.Problem(tables={"f": table}, observables={"y": {"value": "f(t)", "sigma": 0.1}})
    design = design_experiment(problem.changed(design={"samples": {"y": {"times": [0, 0.5, 1]}}}))
    fit = fieldfit.fit(problem.changed(data={"sigma_known": True}), data={"t": [0, 0.5, 1], "y": [1, 1, 1]})
    promised = [p["std_error"]["optimum"] for p in design.parameters.values()]
    assert promised == pytest.approx([p.std_error for p in fit.parameters.values()])
