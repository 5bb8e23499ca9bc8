"""Second time derivatives, and third and fourth order in space, against closed forms."""

from pathlib import Path

import numpy as np
import pytest
from problems import assert_sensitivities_equal_differences, observed_order, problem, values

import fieldfit
from fieldfit.cli import main

CASES = Path(__file__).parents[1] / "cases" / "language"
D2, D3, D4 = "dx(dx(u))", "dx(dx(dx(u)))", "dx(dx(dx(dx(u))))"
WAVE, BEAM = f"dt(dt(u)) = {D2}", f"dt(dt(u)) = -{D4}"
CLAMPED, PINNED = ["u = 0", "dx(u) = 0"], ["u = 0", f"{D2} = 0"]
FREE, SLIDING = [f"{D2} = 0", f"{D3} = 0"], ["dx(u) = 0", f"{D3} = 0"]
B = 1.8751040687119611  # the first root of cos(b) cosh(b) = -1
MODE = f"(cosh({B}*x) - cos({B}*x) - 0.7340955137589128*(sinh({B}*x) - sin({B}*x)))"
MOMENT = f"({D2} + {2 / B**2}*dt({D2}))"  # critically damped
LINE, HALVES = "domain.x = [0, 1]", "regions = { a.x = [0, 0.4], b.x = [0.4, 1] }"
LOOSE = {"rtol": 1e-7, "atol": 1e-9}


def text(equation, initial, low, high, observable="at(u, 0.5)", more="", top=LINE):
    return f"""
        {top}
        observables.y = "{observable}"
        [fields.u]
        equation = "{equation}"
        initial = "{initial}"
        boundary.x_min = {low!r}
        boundary.x_max = {high!r}
        {more}
    """


def decaying(orders, x):
    """Conditions that exp(-t) sin(x + 1) meets."""
    return [f"{('u', 'dx(u)', D2, D3)[k]} = exp(-t)*sin({x + 1} + {k}*pi/2)" for k in orders]


def slow(*args):
    return pytest.param(*args, marks=pytest.mark.slow)


RIGHTWARD = {"more": 'initial_rate = "-cos(x)"'}
SOLUTIONS = {
    "absorbing end": (WAVE, "sin(x - t)", "u = -sin(t)", "dt(u) = -dx(u)", RIGHTWARD),
    "tip mass": (WAVE, "sin(x)*cos(t)", "u = 0", "dt(dt(u))/tan(1) = -dx(u)", {}),
    "viscous rod": (f"{WAVE} + 2*dt({D2})", "cos(x)*exp(-t)", "dx(u) = 0", "u = cos(1)*exp(-t)", RIGHTWARD),
    "jointed rod": (WAVE, "sin(pi*x)*cos(pi*t)", "u = 0", "u = 0", {"top": HALVES}),
    "clamped and free": (BEAM, f"{MODE}*cos({B * B}*t)", CLAMPED, FREE, {}),
    "pinned and sliding": (BEAM, "sin(pi*x/2)*cos(pi^2/4*t)", PINNED, SLIDING, {}),
    "jointed viscous beam": (
        f"dt(dt(u)) = -dx(dx({MOMENT}))",
        f"{MODE}*(1 + {B * B}*t)*exp(-{B * B}*t)",
        CLAMPED,
        [f"{MOMENT} = 0", f"dx({MOMENT}) = 0"],
        {"top": HALVES},
    ),
    "rotary inertia": (
        f"{BEAM} + dt(dt({D2}))",
        "sin(pi*x/2)*cos(pi^2/4*t/sqrt(1 + pi^2/4))",
        PINNED,
        SLIDING,
        {},
    ),
    "unpaired conditions": (
        f"dt(u) = -{D4}",
        "exp(-t)*sin(x + 1)",
        decaying((0, 3), 0),
        decaying((0, 2), 1),
        {},
    ),
    "slope and curvature": (
        f"dt(u) = -{D4}",
        "exp(-t)*sin(x + 1)",
        decaying((0, 1), 0),
        decaying((1, 2), 1),
        {},
    ),
    "third order": (
        f"dt(u) = -{D3}",
        "sin(x + t)",
        "u = sin(t)",
        ["u = sin(1 + t)", "dx(u) = cos(1 + t)"],
        {},
    ),
}


@pytest.mark.parametrize("discretizer", ["fv", slow("fd")])
@pytest.mark.parametrize("name", SOLUTIONS)
def test_each_kind_of_end_has_second_order(name, discretizer):
    equation, exact, low, high, options = SOLUTIONS[name]
    initial = exact.replace("sqrt", "SQRT").replace("t", "0").replace("SQRT", "sqrt")
    model = problem(text(equation, initial, low, high, f"sqrt(integral((u - {exact})^2))", **options))
    grids = (81, 161) if name == "third order" else (21, 41)
    order, error = observed_order(model, [0.3], 0, grids, discretizer=discretizer, **LOOSE)
    assert order == pytest.approx(2, abs=0.25)
    assert error < 1e-3


def test_a_driven_end_has_the_velocity_and_acceleration_of_its_drive():
    model = problem(text(WAVE, "sin(x)", "u = -sin(t)", "dx(u) = 0", "at(dt(u) + 2*dt(dt(u)), 0)"))
    assert values(model, [0.5], points=11, **LOOSE)[0] == pytest.approx(
        2 * np.sin(0.5) - np.cos(0.5), rel=1e-4
    )


def test_an_event_sets_the_rate_of_a_state_with_a_changing_mass():
    model = problem("""
        states.m = { equation = "dt(m) = 1", initial = 1 }
        states.y = { equation = "dt(m*dt(y)) = 0", initial = 0, initial_rate = 2 }
        events = [{ time = 1, set = { "dt(y)" = "-0.5*dt(y)" } }]
        observables = { y = "y", v = "dt(y)", a = "dt(dt(y))" }
    """)
    assert values(model, [3])[:, 0] == pytest.approx([np.log(2), -1 / 4, 1 / 16], rel=1e-6)


def test_sensitivities_of_a_stepped_beam_with_a_tip_mass():
    top = """
        parameters = { E = 1, eta = 0.05, mass = 0.3, kick = 1, joint = 0.4 }
        regions = { a.x = [0, "joint"], b.x = ["joint", 1] }
        definitions = { EI = { a = "3*E", b = 1 }, M = "EI*(dx(dx(u)) + eta*dt(dx(dx(u))))" }
    """
    tip = ["M = 0", "dx(M) = mass*dt(dt(u))"]
    model = text("dt(dt(u)) = -dx(dx(M))", 0, CLAMPED, tip, "at(u, 1)", 'initial_rate = "kick*x^2"', top)
    assert_sensitivities_equal_differences(problem(model), [0.3, 0.6], points=7, rtol=1e-9, atol=1e-11)


def test_a_stepped_cantilever_bends_as_the_unit_load_method_says():
    top = HALVES + "\ndefinitions.EI = { a = 3, b = 1 }"
    model = problem(text(f"dx(dx(EI*{D2})) = 1", 0, CLAMPED, FREE, "at(u, 1)", top=top))
    order, error = observed_order(model, [1], ((1 - 0.6**4) / 3 + 0.6**4) / 8, **LOOSE)
    assert order == pytest.approx(2, abs=0.1)
    assert error < 1e-4


def test_cahn_hilliard_separates_and_conserves_its_mass():
    mu = f"(u^3 - u - 0.002*{D2})"
    wall = ["dx(u) = 0", f"dx({mu}) = 0"]
    model = text(f"dt(u) = dx(dx({mu}))", "0.1 + 0.3*cos(2*pi*x)", wall, SLIDING, "integral(u)")
    mass, edge = values(problem('observables.edge = "at(u, 0)"' + model), [1], **LOOSE)[::-1, 0]
    assert mass == pytest.approx(0.1, abs=1e-12)
    assert edge == pytest.approx(1, abs=2e-3)


@pytest.mark.parametrize(
    "operator",
    ["div(dx(lap), dy(lap))", slow(f"{D4} + 2*dx(dx(dy(dy(u)))) + dy(dy(dy(dy(u))))")],
)
def test_a_clamped_square_plate_sags_by_the_published_value(operator):
    top = 'domain = { x = [0, 1], y = [0, 1] }\ndefinitions.lap = "div(dx(u), dy(u))"'
    more = "\n".join(f'boundary.y_{end} = ["u = 0", "dy(u) = 0"]' for end in ("min", "max"))
    model = problem(text(f"{operator} = 1", 0, CLAMPED, CLAMPED, "at(u, 0.5, 0.5)", more, top))
    order, error = observed_order(model, [1], 0.00126532, (11, 21), **LOOSE)
    assert order == pytest.approx(2, abs=0.1)
    assert error < 3e-5


def test_a_simply_supported_disc():
    model = problem("""
        domain = { r = [0, 1], geometry = "cylinder" }
        fields.u.equation = "div(dr(div(dr(u)))) = 1"
        fields.u.boundary.r_max = ["u = 0", "dr(dr(u)) + 0.3*dr(u)/r = 0"]
        observables.sag = "at(u, 0)"
    """)
    order, error = observed_order(model, [1], 5.3 / 1.3 / 64, **LOOSE)
    assert order == pytest.approx(2, abs=0.1)
    assert error < 2e-5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "times", "expected", "tolerance"),
    [
        ("beam", [0.5, 1, 3], [-0.02699, 0.02370, -0.00246], 3e-4),
        ("cantilever_split", [0.5, 1], [-0.1775, -0.9268], 5e-3),
    ],
)
def test_beams_that_are_split_into_several_fields(name, times, expected, tolerance):
    found = values(fieldfit.load(CASES / f"{name}.toml"), times, points=41, rtol=1e-6, atol=1e-8)
    assert found[0] == pytest.approx(expected, abs=tolerance)


def test_the_report_of_a_fit_shows_no_hidden_unknown(tmp_path):
    more = "[data.values]\nt = [0.1, 0.2, 0.3]\ny = [0.55, 0.15, -0.35]"
    top = f"{LINE}\nparameters.k = 30\nmethod.discretizer.points = 11"
    path = tmp_path / "beam.toml"
    path.write_text(text(f"dt(dt(u)) = -k*{D4}/10", "sin(pi*x/2)", PINNED, SLIDING, more=more, top=top))
    assert main(["fit", str(path), "--out", str(tmp_path / "out")]) == 0
    for file in (tmp_path / "out").glob("*.html"):
        assert "curvature 1" not in file.read_text()


MISTAKES = {
    "one of two": (text(BEAM, 0, "u = 0", FREE), "boundary.x_min", "takes two conditions here, not 1"),
    "three of two": (text(BEAM, 0, CLAMPED, [*FREE, "u = 0"]), "boundary.x_max", "not 3"),
    "two of one": (text(WAVE, 0, CLAMPED, "u = 0"), "boundary.x_min", "third or fourth order"),
    "same order": (text(BEAM, 0, ["u = 0", "u = 1"], FREE), "boundary.x_min", "same highest derivative"),
    "order of the equation": (text(BEAM, 0, ["u = 0", f"{D4} = 0"], FREE), "boundary.x_min", "up to order 3"),
    "wrong end": (text(f"dt(u) = -{D3}", 0, CLAMPED, "u = 0"), "boundary", "as in boundary.x_max"),
    "fifth order": (text(f"dt(u) = dx({D4})", 0, CLAMPED, FREE), "equation", "above the fourth"),
    "third in time": (text(f"dt(dt(dt(u))) = {D2}", 0, "u = 0", "u = 0"), "equation", "at most twice"),
    "needless rate": (
        text(f"dt(u) = {D2}", 0, "u = 0", "u = 0", more="initial_rate = 1"),
        "initial_rate",
        "Remove",
    ),
    "no inertia": (
        text(f"dt(u) = {D2}", 0, "u = 0", "u = 0", "at(dt(dt(u)), 1)"),
        "observables.y",
        "inner rate",
    ),
    "viscous jump": (text(f"{WAVE} + dt({D2})", 0, "u = 1", "u = 0"), "boundary.x_min", "ramp"),
    "viscous switch": (text(f"{WAVE} + dt({D2})", 0, "u = (t > 1)", "u = 0"), "boundary.x_min", "ramp"),
    "unclear joint": (
        text(f"dt(dt(u)) = -EI*{D4}", 0, CLAMPED, FREE, top=HALVES + "\ndefinitions.EI = { a = 3, b = 1 }"),
        "interface.b",
        "Put it inside",
    ),
}


@pytest.mark.parametrize("name", MISTAKES)
def test_mistakes(name):
    model, key, remedy = MISTAKES[name]
    with pytest.raises(fieldfit.InputError, match=f"{key}.*{remedy}"):
        problem(model)
