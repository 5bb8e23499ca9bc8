"""Steady states, at the start and as the time inf. Each returns a function of the parameters."""

import math

import numpy as np

from kinds.fitted import slowest_mode


def step_change(model):
    """The feed of a system at rest changes at the start."""
    model.parameter("k", 2, 6)
    model.parameter("old", 0.1, 0.4)
    model.definitions["feed"], model.steady["feed"] = "1", "old"
    kind, t = model.choose("linear", "quadratic", "chain", "field"), model.times
    model.observables = {"u": "u"}
    if kind == "quadratic":  # the other root is unstable
        model.add_state("u", "dt(u) = k*(feed - u^2)", "steady", detail=0)
        return lambda k, old: {"u": np.tanh(k * t + math.atanh(math.sqrt(old)))}
    if kind == "field":
        _, mode, series = slowest_mode(model)
        equation = f"dt(u) = k/root^2*div(dx(u)) + k*feed*({series})"
        model.add_field("u", equation, "steady", "dx(u) = 0", "u = 0")
        model.observables = {"u": "at(u, 0.3)"}
        return lambda k, old: {"u": mode(0.3) * (1 + (old - 1) * np.exp(-k * t))}
    if kind == "linear":
        model.add_state("u", "dt(u) = k*(feed - u)", "steady")
        return lambda k, old: {"u": 1 + (old - 1) * np.exp(-k * t)}
    fast = model.constant("fast", 20, 1e7)
    model.add_state("v", "dt(v) = fast*(feed - v)", "steady")
    model.add_state("u", "dt(u) = k*(v - u)", "steady")
    return lambda k, old: {"u": 1 + (old - 1) * (fast * np.exp(-k * t) - k * np.exp(-fast * t)) / (fast - k)}


def equilibrium(model):
    """A closed system comes to rest with the amount that it has started with."""
    model.parameter("k", 1, 3)
    model.parameter("a", 0.5, 2)
    kind, t = model.choose("isomers", "binding", "slab"), _with_inf(model)
    model.observables = {"u": "u"}
    if kind == "slab":
        model.space("slab")
        model.add_field("u", "dt(u) = k/pi^2*dx(dx(u))", "a*(1 + cos(pi*x))", "dx(u) = 0", "dx(u) = 0")
        model.observables = {"u": "at(u, 0.2)"}
        return lambda k, a: {"u": a * (1 + math.cos(0.2 * np.pi) * np.exp(-k * t))}
    rate = "k*u - v" if kind == "isomers" else "k*u^2 - v"
    model.add_state("u", f"dt(u) = -({rate})", "a")
    model.add_state("v", f"dt(v) = {rate}", 0)

    def binding(k, a):
        gap = math.sqrt(1 + 4 * k * a)
        high, low = (gap - 1) / (2 * k), (-gap - 1) / (2 * k)
        ratio = (a - high) / (a - low) * np.exp(-gap * t)
        return {"u": (high - ratio * low) / (1 - ratio)}

    return binding if kind == "binding" else lambda k, a: {"u": a * (1 + k * np.exp(-(k + 1) * t)) / (k + 1)}


def bistable(model):
    """It starts beside the unstable state between two stable ones, and its side decides."""
    start = model.constant("start", model.pick([-1, 1]) * model.between(1e-3, 0.2))
    model.parameter("k", -math.log(abs(start)), -2 * math.log(abs(start)))
    model.parameter("a", 0.5, 2)
    model.reach, t = 0.15, _with_inf(model)
    equation = "dt(u) = k*u*(1 - (u/a)^2)"
    if model.choose("state", "field") == "state":
        model.add_state("u", equation, "start", detail=abs(start))
        model.observables = {"u": "u"}
    else:
        model.space()
        model.add_field("u", f"{equation} + div(dx(u))", "start", "dx(u) = 0", "dx(u) = 0", detail=abs(start))
        model.observables = {"u": "at(u, 0.5)"}
    return lambda k, a: {"u": np.sign(start) / np.sqrt(a**-2 + (start**-2 - a**-2) * np.exp(-2 * k * t))}


def _with_inf(model):
    model.times = np.append(model.times[:-1], np.inf)
    return model.times
