"""Families whose source is derived from a drawn solution.

Storage rises and reaction falls with the unknown, so the solution is stable and errors do not grow.
"""

import numpy as np
import sympy

from kinds.forcing import draw_arrhenius

STORAGES = {"linear": "u", "cubic": "u + u^3", "exponential": "exp(u)"}
REACTIONS = {"first order": "u", "third order": "u + u^3", "sinh": "sinh(u)"}
CONDUCTIVITIES = {"constant D": "D", "quadratic D": "D*(1 + u^2)", "exponential D": "D*exp(u/2)"}
PROFILES = ["(2 + cos(2*x))/3", "1 - x^2/2", "exp(-x^2)"]
"""All are even, as an axis needs, and gentle enough for the default grid."""

T, X, ON = sympy.symbols("t x on")


def lumped(model):
    """A state, and sometimes an algebraic one that follows it."""
    model.constant("k", 0.1, 100)
    solutions = {"u": _solution(model, _course(model))}
    _state(model, "u", f"dt({_term(model, STORAGES)}) + k*({_term(model, REACTIONS)})", solutions)
    if model.chance():
        solutions["v"] = "sin(3*t)"
        _state(model, "v", "v + v^3 - u", solutions)
    return _observed(model, solutions)


def transport(model):
    model.constant("k", 0.1, 10)
    return _field(model, "k", _course(model))


def stiff_state(model):
    """The solution rests while the stiffness changes, so that nothing calls for a new Jacobian."""
    solutions = {"u": _solution(model, _course(model, "front", "switch"))}
    _state(model, "u", f"dt(u) + {draw_arrhenius(model)}*({_term(model, REACTIONS)})", solutions)
    if model.choose("alone", "with a tame state") != "alone":
        solutions["v"] = "sin(3*t)"
        _state(model, "v", "dt(v) + v - u", solutions)
    return _observed(model, solutions)


def stiff_field(model):
    return _field(model, draw_arrhenius(model), _course(model, "front", "switch"))


def power_from_zero(model):
    model.constant("k", 0.3, 30)
    model.constant("n", model.pick([0.5, 1.5, 2.5]))
    power = model.choose("u^n", "max(u, 0)^n")
    solutions = {"u": _course(model, "rise", "switch")}
    slope = _symbolic(model, "dt(u)", solutions)
    model.definitions["source"] = f"{slope} + k*abs({solutions['u']})^n"
    model.add_state("u", f"dt(u) = source - k*{power}", 0, detail=0)
    return _observed(model, solutions)


def capacitors(model):
    """A chain of nodes with no capacitor to the ground: the mass matrix is singular, with no zero row."""
    names = ["a", "b", "c"][: 2 if model.choose("2 nodes", "3 nodes") == "2 nodes" else 3]
    solutions = dict(zip(names, [_solution(model, _course(model)), "cos(4*t)", "t^2"], strict=False))
    for name in names[1:]:
        model.constant(f"C{name}", 1e-3, 1)
    for i, name in enumerate(names):
        model.constant(f"G{name}", 0.3, 3)
        neighbours = [j for j in (i - 1, i + 1) if 0 <= j < len(names)]
        currents = [f"C{names[max(i, j)]}*dt({name} - {names[j]})" for j in neighbours]
        _state(model, name, " + ".join([*currents, f"G{name}*{name}"]), solutions)
    return _observed(model, solutions)


def _term(model, options):
    return options[model.choose(*options)]


def _course(model, *shapes):
    """A function of time between 0 and 1."""
    shape = model.choose(*(shapes or ("wave", "rise", "front", "switch", "pulse")))
    if shape in ("wave", "rise"):
        model.constant("speed", 2, 20)
        return "sin(speed*t)^2" if shape == "wave" else "1 - exp(-speed*t)"
    moment, width = model.constant("moment", 0.4, 0.9), model.constant("width", 1e-4, 3e-2)
    model.briefest = width
    model.times = np.union1d(model.times, [moment + width / 2])
    if shape == "switch":
        model.definitions["on"] = model.above("t", "moment")
        return "on*tanh((t - moment)/width)"
    return "(1 + tanh((t - moment)/width))/2" if shape == "front" else "exp(-((t - moment)/width)^2)"


def _solution(model, shape):
    if model.chance():
        return shape
    model.constant("level", 0.1, 1)
    return f"level + {shape}"


def _field(model, rate, course):
    model.space()
    model.constant("D", 0.05, 2)
    profile, flux = model.pick(PROFILES), f"{_term(model, CONDUCTIVITIES)}*dx(u)"
    if model.geometry == "slab" and model.choose("still", "drifting") == "drifting":
        profile, flux = "(2 + tanh(2*(t - x)))/3", f"{flux} - D*u"
    solutions = {"u": _solution(model, f"({course})*({profile})")}
    left = f"dt({_term(model, STORAGES)}) - div({flux}) + {rate}*({_term(model, REACTIONS)})"
    model.definitions["source"] = str(_symbolic(model, left, solutions))

    def condition(end, sign):
        side = _term(model, {"Dirichlet": "u", "Neumann": "dx(u)", "Robin": f"u {sign} dx(u)"})
        return f"{side} = {_symbolic(model, side, solutions).subs(X, end)}"

    low = condition(0, "-") if model.geometry == "slab" else None
    model.add_field("u", f"{left} = source", _initial(model, solutions["u"]), low, condition(1, "+"))
    places = {"inner": 0.3, "outer": 0.7}
    model.observables = {name: f"at(u, {x})" for name, x in places.items()}
    return {name: _curve(model, solutions["u"], x=x) for name, x in places.items()}


def _state(model, name, left, solutions):
    model.definitions[f"source_{name}"] = str(_symbolic(model, left, solutions))
    model.add_state(name, f"{left} = source_{name}", _initial(model, solutions[name]))


def _observed(model, solutions):
    model.observables = {name: name for name in solutions}
    return {name: _curve(model, text) for name, text in solutions.items()}


def _curve(model, text, **place):
    return model.value(text, t=model.times, on=model.times > model.constants.get("moment", 0), **place)


def _initial(model, text):
    return _symbolic(model, text).subs({T: 0, ON: 0})


def _symbolic(model, text, solutions=None):
    """The expression with the solutions put in. `on` is constant on either side of its switch."""
    bend = {"cylinder": 1, "sphere": 2}.get(model.geometry, 0)
    names = {name: sympy.Symbol(name) for name in model.constants} | {
        "dt": lambda e: sympy.diff(e, T),
        "dx": lambda e: sympy.diff(e, X),
        # An even solution has no flux on the axis, and the tiny shift gives the quotient its limit there.
        "div": lambda e: sympy.diff(e, X) + bend * (e / X).subs(X, X + sympy.Float(1e-30)),
    }
    names |= {name: _symbolic(model, solution) for name, solution in (solutions or {}).items()}
    return sympy.sympify(text, locals=names)
