"""Fronts and shocks with the default integrator and tolerances, against exact solutions."""

import numpy as np
import pytest
from scipy.optimize import brentq

import fieldfit

LIMITERS = ["van_leer", "van_albada", "minmod", "mc", "koren", "superbee"]
MAIN = [{"name": "tvd"}, {"name": "eno"}]
VARIANTS = [
    *MAIN,
    {"name": "tvd", "flux": "lax_friedrichs"},
    {"name": "eno", "flux": "lax_friedrichs"},
    {"name": "eno", "weighted": True},
]
X = np.linspace(0, 1, 201)
CELL = X[1]
OVERSHOOT = 1e-4
"""Of a jump, for a single law. What there is comes from the integrator's tolerance."""


def each(methods):
    return pytest.mark.parametrize("method", methods, ids=lambda method: "-".join(map(str, method.values())))


def field(equation, initial, **boundary):
    return {"equation": equation, "initial": initial, "boundary": boundary}


def run(method, fields, times, observables=None, points=201, sensitivities=False, **tables):
    tables = {"domain": {"x": [0, 1]}, "observables": observables or {name: name for name in fields}} | tables
    problem = fieldfit.Problem(fields=fields, **tables)
    return fieldfit.simulate(
        problem,
        times,
        discretizer=method | {"points": points},
        sensitivities=sensitivities,
        numerical_error=False,
    )


def front(profile, level, x=X):
    """Where a profile last falls through a level."""
    i = np.flatnonzero(profile > level)[-1]
    return np.interp(level, profile[[i + 1, i]], x[[i + 1, i]])


def assert_between(values, low, high, tolerance=OVERSHOOT):
    assert low - tolerance * (high - low) < values.min()
    assert values.max() < high + tolerance * (high - low)


@each([*VARIANTS, *({"name": "tvd", "limiter": limiter} for limiter in LIMITERS[1:])])
def test_a_burgers_shock_moves_at_half_its_height_and_leaves_without_overshoot(method):
    fields = {"u": field("dt(u) + dx(u^2/2) = 0", "where(x < 0.25, 1, 0)", x_min="u = 1")}
    result = run(method, fields, np.linspace(0, 1.7, 171), {"u": "u", "between": "at(u, 0.5013)"})
    assert front(result.observables["u"][100], 0.5) == pytest.approx(0.75, abs=CELL / 4)
    for values in result.observables.values():
        assert_between(values, 0, 1)


@each(VARIANTS)
def test_a_jump_through_the_sonic_point_opens_into_a_fan(method):
    fields = {"u": field("dt(u) + dx(u^2/2) = 0", "where(x < 0.5025, -1, 1)", x_min="u = -1")}
    u = run(method, fields, [0.3]).observables["u"][0]
    assert np.abs(u - np.clip((X - 0.5025) / 0.3, -1, 1)).mean() < 5e-3


@each(MAIN)
def test_a_flux_that_is_not_convex_gives_the_shock_of_buckley_and_leverett(method):
    fields = {"s": field("dt(s) + dx(s^2/(s^2 + (1 - s)^2)) = 0", "where(x < 0.1025, 1, 0)", x_min="s = 1")}
    s = run(method, fields, [0.5]).observables["s"][0]
    assert front(s, 0.35) == pytest.approx(0.1025 + 0.5 * (1 + 2**0.5) / 2, abs=CELL)
    assert_between(s, 0, 1)


def stoker(x, t, high, low, g=9.81):
    """The depth after a dam at x = 0 breaks onto still water, the bore's speed, and the depth behind it."""

    def velocity(h):
        return 2 * (np.sqrt(g * high) - np.sqrt(g * h))

    middle = brentq(lambda h: velocity(h) - (h - low) * np.sqrt(g * (h + low) / (2 * h * low)), low, high)
    speed = middle * velocity(middle) / (middle - low)
    fan = np.clip(np.maximum(2 * np.sqrt(g * high) - x / t, 0) ** 2 / (9 * g), middle, high)
    return np.where(x < speed * t, fan, low), speed, middle


def channel(low):
    return {
        "h": field("dt(h) + dx(q) = 0", f"where(x < 0.5, 1, {low})"),
        "q": field("dt(q) + dx(q^2/h + 9.81*h^2/2) = 0", 0, x_min="q = 0", x_max="q = 0"),
    }


@each(VARIANTS)
@pytest.mark.parametrize("low", [0.5, 0.05])
def test_a_dam_break_follows_stokers_solution(method, low):
    h = run(method, channel(low), [0.12]).observables["h"][0]
    exact, speed, middle = stoker(X - 0.5, 0.12, 1, low)
    assert front(h, (middle + low) / 2) == pytest.approx(0.5 + 0.12 * speed, abs=CELL / 2)
    assert np.abs(h - exact).mean() < 4e-3 * (1 - low)
    assert_between(h, low, 1)
    assert h[exact == middle][12:].max() < middle + 2e-3 * (1 - low)


@pytest.mark.slow
@each(MAIN)
def test_walls_keep_the_water_and_a_uniform_tracer_stays_uniform(method):
    fields = channel(0.5) | {"c": field("dt(h*c) + dx(q*c) = 0", 3, x_min="dx(c) = 0")}
    result = run(method, fields, [0, 0.2, 0.5], {"water": "integral(h)", "c": "c"}, points=51).observables
    assert result["water"] == pytest.approx(0.75, abs=1e-7)
    assert result["c"] == pytest.approx(3, abs=1e-4)


@pytest.mark.slow
@each(MAIN)
def test_sods_tube_has_its_shock_and_eno_says_how_it_treats_three_fields(method):
    fields = {
        "rho": field("dt(rho) + dx(m) = 0", "where(x < 0.5, 1, 0.125)", x_min="rho = 1"),
        "m": field("dt(m) + dx(m^2/rho + p) = 0", 0, x_min="m = 0", x_max="m = 0"),
        "E": field("dt(E) + dx((E + p)*m/rho) = 0", "where(x < 0.5, 2.5, 0.25)"),
    }
    result = run(method, fields, [0.2], {"p": "p"}, definitions={"p": "0.4*(E - m^2/(2*rho))"})
    p = result.observables["p"][0]
    assert front(p, 0.2) == pytest.approx(0.5 + 0.2 * 1.75216, abs=CELL)
    assert p[(X > 0.55) & (X < 0.82)] == pytest.approx(0.30313, rel=0.01)
    assert any("one by one" in text for text in result.warnings) == (method["name"] == "eno")


INLET = {"x_min": "2*c - D*dx(c) = 2", "x_max": "dx(c) = 0"}
FORMS = {
    "one flux": {"c": field("dt(c) = -dx(2*c - D*dx(c))", 0, **INLET)},
    "a factor on the flux": {"c": field("dt(c) = -dx(3*(2*c - D*dx(c)))/3", 0, **INLET)},
    "separate terms": {"c": field("dt(c) = D*dx(dx(c)) - dx(2*c)", 0, **INLET)},
    "a velocity outside": {"c": field("D*dx(dx(c)) - 2*dx(c) = dt(c)", 0, **INLET)},
    "an isotherm": {"c": field("dt(c/2 + c/(1 + c)) + dx(2*c) = 0", 0, x_min="c = 1")},
    "an algebraic isotherm": {
        "total": field("dt(total) + dx(2*c) = 0", 0, x_min="c = 1"),
        "c": field("total = c/2 + c/(1 + c)", 0),
    },
    "an algebraic flux": {"c": field("dt(c) + dx(F) = 0", 0, x_min="c = 1"), "F": field("F = 2*c", 0)},
}


@each(MAIN)
@pytest.mark.parametrize("form", FORMS)
def test_a_front_is_upwinded_however_its_equation_is_written(method, form):
    result = run(method, FORMS[form], np.linspace(0, 0.6, 61), constants={"D": 1e-5})
    assert front(result.observables["c"][25], 0.5) == pytest.approx(0.5, abs=CELL)
    assert_between(result.observables["c"], 0, 1, {"tvd": OVERSHOOT, "eno": 2e-4}[method["name"]])
    assert result.warnings == []


@each(MAIN)
def test_converging_and_reversing_flows_make_no_extrema(method):
    fields = {"c": field("dt(c) + cos(2*t)*(0.503 - x)*dx(c) = 0", "where(x < 0.4, 1, 0)", x_min="c = 1")}
    assert_between(run(method, fields, np.linspace(0, 3, 31), points=51).observables["c"], 0, 1, 1e-3)


@each(MAIN)
@pytest.mark.parametrize("geometry", ["cylinder", "sphere"])
def test_a_radial_front_crosses_an_interface_on_a_graded_grid(method, geometry):
    power = 1 + (geometry == "sphere")
    result = run(
        method | {"grading": 0.5},
        {"c": field(f"dt(theta*c) + div(c/r^{power}) = 0", 0, r_min="c = 1")},
        [0.1, 0.3, 0.6],
        domain={"r": [1, 2], "geometry": geometry},
        regions={"near": {"r": [1, 1.2]}, "far": {"r": [1.2, 2]}},
        definitions={"theta": {"near": 1, "far": 0.5}},
        points=81,
    )
    c, n = result.observables["c"], power + 1
    expected = (1.2**n + 2 * (0.6 * n - (1.2**n - 1))) ** (1 / n)
    assert front(c[-1], 0.5, result.positions["c"]["r"]) == pytest.approx(expected, abs=0.005)
    assert_between(c, 0, 1)


@pytest.mark.slow
@each(MAIN)
def test_a_square_moves_diagonally_in_two_dimensions(method):
    square = "where(abs(x - 0.3) < 0.15 and abs(y - 0.7) < 0.15, 1, 0)"
    fields = {"c": field("dt(c) + div(c, -c/2) = 0", square, x_min="c = 0", y_max="c = 0")}
    observables = {"c": "c", "x": "integral(x*c)/0.09", "y": "integral(y*c)/0.09"}
    result = run(method, fields, [0.3], observables, 31, domain={"x": [0, 1], "y": [0, 1]}).observables
    assert [result["x"][0], result["y"][0]] == pytest.approx([0.6, 0.55], abs=3e-3)
    # Nine points across, the square looks like a smooth peak, which eno does not clip.
    assert_between(result["c"], 0, 1, {"tvd": OVERSHOOT, "eno": 1e-2}[method["name"]])


@each(MAIN)
def test_what_enters_through_a_held_end_is_what_the_column_gains(method):
    fields = {"c": field("dt(c) = -dx(flux)", 0, x_min="c = min(20*t, 1)", x_max="dx(c) = 0")}
    states = {"gain": {"equation": "dt(gain) = at(flux, 0) - at(flux, 1)", "initial": 0}}
    observables = {"lost": "gain - integral(c)"}
    result = run(
        method, fields, [0.5, 1.5], observables, 51, definitions={"flux": "c - 1e-3*dx(c)"}, states=states
    )
    assert result.observables["lost"] == pytest.approx(0, abs=1e-8)


@each(MAIN)
def test_the_sensitivity_of_a_shocks_position_is_exact(method):
    """Behind the shock of u = a lies the amount a (1/4 + k a t/2), and around it the data are flat."""
    fields = {"u": field("dt(u) + dx(k*u^2/2) = 0", "where(x < 0.25, a, 0)", x_min="u = a")}
    parameters = {"a": {"start": 1.5}, "k": {"start": 0.8}}
    result = run(method, fields, [0.5], {"amount": "integral(u)"}, 101, True, parameters=parameters)
    assert result.sensitivities["amount"] == pytest.approx({"a": 0.85, "k": 0.5625}, rel=1e-4)


@pytest.mark.parametrize("sign", ["", "-"])
def test_a_steady_layer_does_not_oscillate(sign):
    method = {"name": "tvd"}
    fields = {"c": field(f"0 = {sign}(1e-4*dx(dx(c)) - dx(c))", 0, x_min="c = 0", x_max="c = 1")}
    assert run(method, fields, [1], points=21).observables["c"][0, :-1] == pytest.approx(0, abs=5e-3)


@pytest.mark.slow
@each(MAIN)
@pytest.mark.parametrize("flux", ["-K*(dx(h) - 1)", "K - K*dx(h)"])
def test_a_solute_moves_with_infiltrating_water_and_stays_within_its_bounds(method, flux):
    def solute(name, initial):
        flux = f"q*{name} - 1e-5*dx({name})"
        return field(
            f"dt(theta*{name}) + dx({flux}) = 0", initial, x_min=f"{flux} = q", x_max=f"dx({name}) = 0"
        )

    water = field("dt(theta) + dx(q) = 0", -1, x_min="q = 0.5", x_max="dx(h) = 0")
    fields = {"h": water, "tracer": solute("tracer", 0), "salt": solute("salt", 1)}
    definitions = {"K": "exp(4*h)", "theta": "0.1 + 0.3*exp(2*h)", "q": flux}
    observables = {"tracer": "tracer", "salt": "salt", "amount": "integral(theta*tracer)"}
    result = run(method, fields, [0.1, 0.2], observables, 51, definitions=definitions).observables
    assert result["amount"] == pytest.approx([0.05, 0.1], rel=1e-4)
    assert result["salt"] == pytest.approx(1, abs=1e-4)
    assert_between(result["tracer"], 0, 1, 1e-3)


@pytest.mark.slow
@each([{"name": "tvd"}, {"name": "eno", "weighted": True}])
def test_a_fit_to_stokers_solution_finds_the_depth_of_the_reservoir(method):
    times = np.linspace(0.02, 0.12, 11)
    data = {"t": times, "gauge": [float(stoker(0.2, t, 1.2, 0.5)[0]) for t in times]}
    fields = channel(0.5)
    fields["h"]["initial"] = "where(x < 0.5, depth, 0.5)"
    problem = fieldfit.Problem(
        parameters={"depth": {"start": 0.9, "min": 0.6, "max": 2}},
        domain={"x": [0, 1]},
        fields=fields,
        observables={"gauge": "at(h, 0.7)"},
    )
    result = fieldfit.fit(problem, data=data, discretizer=method | {"points": 201})
    assert result.status == "converged"
    assert result.values["depth"] == pytest.approx(1.2, rel=0.01)
