"""The rest of the model language. Each returns its observables as a function of the parameters."""

import math

import numpy as np
from scipy.special import factorial, lambertw

from kinds.closed_forms import damped
from kinds.fitted import slowest_mode
from kinds.forcing import step_response
from kinds.switches import cycling


def ring(model):
    """A sine is carried around a ring, past a probe that may move too."""
    model.space("slab")
    model.periodic = True
    model.parameter("v", 0.3, 0.7)
    model.parameter("D", 0.02, 0.06)
    model.reach = 0.15
    place, pace = model.constant("place", 0.1, 1.9), model.constant("pace", 0)
    model.add_field(
        "u", model.pick(["dt(u) = dx(D*dx(u) - v*u)", "dt(u) + v*dx(u) = D*dx(dx(u))"]), "sin(2*pi*x)"
    )
    model.observables = {"u": "at(u, place)"}
    if model.choose("fixed", "moving") == "moving":
        pace = model.constant("pace", 1, 2)
        model.add_state("s", "dt(s) = pace", "place")
        model.observables = {"u": "at(u, s)"}
    t = model.times
    return lambda v, D: {"u": np.exp(-4 * np.pi**2 * D * t) * np.sin(2 * np.pi * (place + (pace - v) * t))}


def wave(model):
    """The slowest mode of a string, a membrane or a ball, released or struck."""
    root, mode, series = slowest_mode(model)
    model.parameter("c", 5 / root, 15 / root)
    return _ringing(model, "c^2*div(dx(u))", series, mode(0.3), ["dx(u) = 0", "u = 0"], lambda c: c * root)


def beam(model):
    """The slowest mode of a beam that is pinned at both ends, or clamped at one and free at the other."""
    model.space("slab")
    if model.choose("pinned", "cantilever") == "pinned":
        root, shape, ends = model.constant("root", np.pi), "sin(root*x)", [["u = 0", "dx(dx(u)) = 0"]] * 2
    else:
        root = model.constant("root", 1.8751040687119611)
        model.constant("share", (math.cosh(root) + math.cos(root)) / (math.sinh(root) + math.sin(root)))
        shape = "cosh(root*x) - cos(root*x) - share*(sinh(root*x) - sin(root*x))"
        ends = [["u = 0", "dx(u) = 0"], ["dx(dx(u)) = 0", "dx(dx(dx(u))) = 0"]]
    model.parameter("c", 5 / root**2, 15 / root**2)
    force = "(-c^2*dx(dx(dx(dx(u)))))"
    return _ringing(model, force, shape, model.value(shape, x=0.3), ends, lambda c: c * root**2)


def _ringing(model, force, shape, height, ends, frequency):
    model.parameter("damping", 0.5, 1.5)
    model.reach, struck = 0.05, model.choose("released", "struck") == "struck"
    equation = f"dt(dt(u)) + 2*damping*dt(u) = {force}"
    model.add_field("u", equation, 0 if struck else shape, *ends)
    model.initial_rates["u"] = f"10*({shape})" if struck else "0"
    model.observables = {"u": "at(u, 0.3)"}

    def curves(c, damping):
        t, omega = model.times, frequency(c)
        slowed = math.sqrt(omega**2 - damping**2)
        swing = (
            10 * np.exp(-damping * t) * np.sin(slowed * t) / slowed if struck else damped(t, omega, damping)
        )
        return {"u": height * swing}

    return curves


def point_source(model):
    """A source or a release at a fitted position, seen through the slowest mode."""
    root, mode, series = slowest_mode(model)
    model.parameter("D", 2 / root**2, 5 / root**2)
    model.parameter("place", 0.4, 0.7)
    model.reach, when = 0.2, model.constant("moment", 0.1, 0.4)
    kind = model.choose("source", "initial value", "event")
    point = model.pick(["delta(x - place)", "delta(place - x)", "2*delta(2*(x - place))"])
    source, initial = (point if kind == each else 0 for each in ("source", "initial value"))
    model.add_field("u", f"dt(u) = div(D*dx(u)) + {source}", initial, "dx(u) = 0", "u = 0")
    if kind == "event":
        model.events.append({"time": "moment", "set": {"u": f"u + {point}"}})
    model.observables = {"mode": f"integral(u*({series}))"}

    def curves(D, place):
        t, rate = model.times - when * (kind == "event"), D * root**2
        course = -np.expm1(-rate * t) / rate if kind == "source" else np.exp(-rate * t) * (t >= 0)
        return {"mode": mode(place) * course}

    return curves


def probe(model):
    """A sensor drifts through a mode that decays."""
    root, mode, series = slowest_mode(model)
    model.parameter("D", 0.5 / root**2, 1 / root**2)
    model.parameter("k", 3, 8)
    model.add_field("u", "dt(u) = div(D*dx(u))", series, "dx(u) = 0", "u = 0")
    model.add_state("s", "dt(s) = k*(0.1 - s)", 0.9)
    model.observables = {"u": "at(u, s)"}
    t = model.times
    return lambda D, k: {"u": mode(0.1 + 0.8 * np.exp(-k * t)) * np.exp(-D * root**2 * t)}


def functions(model):
    """Michaelis and Menten's uptake, written with functions that call each other."""
    model.parameter("V", 2, 3)
    model.parameter("K", 0.3, 0.8)
    model.definitions |= {"share(a, b)": "a/(a + b)", "uptake(s)": "V*share(s, K)", "rate(s)": "dt(s)"}
    model.add_state("u", f"{model.choose('dt', 'rate')}(u) = -uptake(u)", 1, detail=0.3)
    model.observables = {"u": "u", "uptake": "uptake(u)"}

    def curves(V, K):
        u = K * lambertw(np.exp((1 - V * model.times) / K) / K).real
        return {"u": u, "uptake": V * u / (u + K)}

    return curves


def feedback(model):
    """u' = -k u(t - lag), in a state or in the mean of a field."""
    model.parameter("k", 4, 7)
    model.parameter("lag", 0.08, 0.25)
    model.reach = 0.15
    if model.choose("state", "field", "boundary") == "state":
        model.add_state("u", "dt(u) = -k*delay(u, lag)", 1)
        model.observables = {"u": "u"}
    else:
        inner, outer = ("k*delay(u, lag)", 0) if "field" in model.notes else (0, "-k*delay(integral(u), lag)")
        model.space("slab")
        model.add_field("u", f"dt(u) = dx(dx(u)) - {inner}", "1 + cos(pi*x)", "dx(u) = 0", f"dx(u) = {outer}")
        model.observables = {"u": "integral(u)"}

    def curves(k, lag):
        j = np.arange(1, 40)
        terms = (-k * np.maximum(model.times[:, None] - (j - 1) * lag, 0)) ** j / factorial(j)
        return {"u": 1 + terms.sum(axis=1)}

    return curves


def dead_time(model):
    """A thermostat without hysteresis reads a late sensor, and so keeps cycling."""
    model.parameter("k", 3, 6)
    model.parameter("lag", 0.08, 0.2)
    model.parameter("level", 0.4, 0.6)
    model.reach = 0.03
    late = model.pick([model.above("level", "delay(u, lag)"), f"delay({model.above('level', 'u')}, lag)"])
    model.add_state("u", f"dt(u) = k*({late} - u)", 0)
    model.observables = {"u": "u"}

    def curves(k, lag, level):
        high, low = 1 - (1 - level) * math.exp(-k * lag), level * math.exp(-k * lag)
        return {"u": cycling(model.times, k, high, low)}

    return curves


def variables(model):
    """Each row has its own gain and depth."""
    root, mode, series = slowest_mode(model)
    model.parameter("D", 1 / root**2, 3 / root**2)
    model.parameter("b", 0.5, 2)
    heat = model.variables["heat"] = model.random.random(model.times.size)
    depth = model.variables["depth"] = model.random.choice([0.1, 0.35, 0.6], model.times.size)
    model.add_field("u", "dt(u) = div(D*dx(u))", series, "dx(u) = 0", "u = 0")
    model.observables = {"u": "exp(-b*heat)*at(u, depth)"}
    return lambda D, b: {"u": mode(depth) * np.exp(-b * heat - D * root**2 * model.times)}


def record(model):
    """A table of steps, stamped at their start or their end, drives a store. It may repeat, and come late."""
    model.parameter("k", 3, 10)
    model.parameter("lag", 0.02, 0.06)
    model.reach = 0.2
    kind, outside = model.choose("step", "step-end"), model.choose("repeat", "zero")
    count = int(model.random.integers(3, 9))
    spacing, y = model.between(0.2, 0.7) / count, model.random.random(count)
    x = spacing * (np.arange(count) + (kind == "step-end"))
    model.tables["rain"] = {"x": x, "y": y, "kind": kind, "outside": outside}
    if outside == "repeat":
        model.tables["rain"]["period"] = count * spacing
    model.add_state("u", "dt(u) = k*(rain(t - lag) - u)", 0)
    model.observables = {"u": "u"}

    def curves(k, lag):
        i = np.arange(-10, 60)
        values = y[i % count] * (outside == "repeat" or (i >= 0) & (i < count))
        edges = np.maximum(lag + spacing * i, 0)
        return {"u": k * step_response(model.times, k, edges, np.diff(values, prepend=0))}

    return curves
