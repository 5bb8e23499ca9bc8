"""Several features in one model, or one at its limits. Each returns a function of the parameters."""

import math

import numpy as np

from kinds.forcing import step_response
from kinds.switches import cycling


def twins(model):
    """Two stores reach their levels at the same moment, or nearly so, and slow down, slide or turn back."""
    model.parameter("q", 1.5, 2)
    model.parameter("level", 0.6, 0.9)
    model.reach = 0.1
    kind, ratio = model.choose("slower", "sliding", "event"), model.constant("ratio", 1)
    if model.choose("together", "nearly together") != "together":
        ratio = model.constant("ratio", 1 + model.between(1e-10, 1e-2))
    for name, level in {"u": "level", "v": "ratio*level"}.items():
        over = model.above(name, level)
        rate = {"slower": f"q - {over}", "sliding": f"q - 3*{over}", "event": f"q - 4*{name}_on"}[kind]
        model.add_state(name, f"dt({name}) = {rate}", 0)
        if kind == "event":
            model.add_state(f"{name}_on", f"dt({name}_on) = 0", 0)
            model.add_event(model.exceeds(name, level), **{f"{name}_on": 1})
    model.observables = {"u": "u", "v": "v"}

    def curves(q, level):
        t, loss = model.times, {"slower": 1, "sliding": q, "event": 4}[kind]
        return {n: q * t - loss * np.maximum(t - r * level / q, 0) for n, r in {"u": 1, "v": ratio}.items()}

    return curves


def decades(model):
    """A clock runs until a decay has passed many decades, or from when a seed has grown by as many."""
    level, grows = model.constant("level", 1e-12, 1e-2), model.choose("decay", "growth") == "growth"
    model.parameter("k", -1.5 * math.log(level), -3 * math.log(level))
    model.parameter("a", 0.5, 2)
    model.reach = 0.15
    model.add_state("u", f"dt(u) = {'k*u*(1 - u)' if grows else '-k*u'}", "level" if grows else 1, detail=0)
    running = model.above(0.5, "u") if grows else model.above("u", "level")
    if model.choose("comparison", "event") == "event":
        model.add_state("on", "dt(on) = 0", 1)
        model.add_event(model.exceeds("u", 0.5) if grows else model.exceeds("level", "u"), on=0)
        running = "on"
    model.add_state("clock", f"dt(clock) = a*{running}", 0)
    model.observables = {"clock": "clock"}
    return lambda k, a: {"clock": a * np.minimum(model.times, math.log(1 / level - grows) / k)}


def held_surface(model):
    """A slab is fed until its surface reaches a level, and then takes only what keeps it there."""
    model.space("slab")
    model.parameter("q", 1.8, 2.2)
    model.parameter("level", 1.3, 1.7)
    model.reach = 0.1
    model.add_field(
        "u", "dt(u) = dx(dx(u))", "q*x^2/2", "dx(u) = 0", f"dx(u) = q*{model.above('level', 'u')}"
    )
    model.observables = {"amount": "integral(u)"}

    def curves(q, level):
        roots, late = np.pi * (np.arange(200) + 0.5), model.times - (level / q - 0.5)
        held = level - 2 * q * np.exp(-np.outer(np.maximum(late, 0), roots**2)) @ roots**-4.0
        return {"amount": np.where(late < 0, q * (1 / 6 + model.times), held)}

    return curves


def quenching(model):
    """Each time that a probe in a growing field reaches a level, an event cuts the whole field."""
    model.space("slab")
    model.parameter("k", 2, 6)
    model.parameter("kept", 0.3, 0.6)
    model.reach = 0.002
    model.add_field("u", "dt(u) = dx(dx(u))/pi^2 + (k + 0.25)*u", "cos(pi*x/2)", "dx(u) = 0", "u = 0")
    model.add_state("harvest", "dt(harvest) = 0", 0)
    model.add_event(model.exceeds("at(u, 0)", 2), u="kept*u", harvest="harvest + (1 - kept)*integral(u)")
    model.observables = {"total": "harvest + integral(u)"}

    def curves(k, kept):
        cuts = np.maximum(np.ceil((k * model.times - math.log(2)) / -math.log(kept)), 0)
        return {"total": 2 / np.pi * (2 * (1 - kept) * cuts + kept**cuts * np.exp(k * model.times))}

    return curves


def disturbed(model):
    """A system at rest is switched on, and then runs into a relay, a slide or a delay."""
    model.parameter("k", 3, 6)
    model.parameter("old", 0.1, 0.25)
    model.reach, t = 0.03, model.times
    model.definitions["feed"], model.steady["feed"] = "1", "old"
    kind = model.choose("relay", "slide", "held at the start", "delay")
    supply = {
        "relay": "feed*on",
        "slide": f"feed*{model.above(0.7, 'u')}",
        "held at the start": f"{model.above('feed', 'u')}*0.9",
        "delay": "delay(v, 0.3)",
    }[kind]
    model.add_state("u", f"dt(u) = k*({supply} - u)", "steady")
    if kind == "relay":
        model.add_state("on", "dt(on) = 0", 1)
        model.add_event(model.exceeds("u", 0.8), on=0)
        model.add_event(model.exceeds(0.4, "u"), on=1)
    elif kind == "delay":
        model.add_state("v", "dt(v) = k*(feed - v)", "steady")
    model.observables = {"u": "u"}

    def curves(k, old):
        if kind == "relay":
            return {"u": cycling(t - math.log(1 - old) / k, k, 0.8, 0.4)}
        if kind == "delay":
            late = k * np.maximum(t - 0.3, 0)
            return {"u": 1 + (old - 1) * (1 + late) * np.exp(-late)}
        if kind == "slide":
            return {"u": np.minimum(1 + (old - 1) * np.exp(-k * t), 0.7)}
        return {"u": 0.9 + (old - 0.9) * np.exp(-k * t)}

    return curves


def pipeline(model):
    """A brief dose passes two delays, of which one may lie in the observable or in an algebraic equation."""
    model.parameter("k", 4, 10)
    model.parameter("lag", 0.1, 0.3)
    other, width = model.constant("other", 0.01, 0.2), model.constant("width", 1e-5, 0.05)
    model.reach, model.briefest = 0.15, width
    model.add_state("u", "dt(u) = (0.1 < t < 0.1 + width)/width - k*u", 0)
    model.add_state("v", "dt(v) = k*delay(u, lag)", 0)
    place = model.choose("observable", "algebraic", "nested")
    model.observables = {"v": "w" if place == "algebraic" else "delay(v, other)"}
    if place == "algebraic":
        model.add_state("w", "w = delay(v, other)", 0)
    elif place == "nested":
        model.add_state("v", "dt(v) = k*delay(delay(u, lag), other)", 0)
        model.observables = {"v": "v"}

    def curves(k, lag):
        t = model.times - 0.1 - lag - other
        return {"v": (np.clip(t, 0, width) - step_response(t, k, [0, width], [1, -1])) / width}

    return curves


def final_size(model):
    """What has come about by the time inf, after a late switch or event, or a slow leak."""
    model.parameter("k", 1, 3)
    model.parameter("a", 0.5, 2)
    t = model.times = np.append(model.times[:-1], np.inf)
    kind, slow = model.choose("switch", "event", "leak"), model.constant("slow", 1e-6, 1e-1)
    model.add_state("u", "dt(u) = -k*u", "a")
    model.add_state("v", "dt(v) = slow*(1 - v)", 0)
    gate = {"switch": model.above(0.5, "v"), "event": "on", "leak": "(1 - v)"}[kind]
    if kind == "event":
        model.add_state("on", "dt(on) = 0", 1)
        model.add_event(model.exceeds("v", 0.5), on=0)
    model.add_state("w", f"dt(w) = k*u + slow*{gate}", 0)
    model.observables = {"w": "w"}
    leaked = -np.expm1(-slow * t) if kind == "leak" else np.minimum(slow * t, math.log(2))
    return lambda k, a: {"w": leaked - a * np.expm1(-k * t)}


def rounded(model):
    """A counter rounds a state that swings through several whole numbers, and a sampler averages it."""
    model.parameter("omega", 5, 12)
    model.parameter("a", 2.2, 2.8)
    model.reach = 0.03
    model.add_state("u", "dt(u) = omega*v", "a")
    model.add_state("v", "dt(v) = -omega*u", 0)
    count = model.choose("floor(u)", "(u - mod(u, 1))", "(ceil(u) - 1)")
    if model.choose("state", "average") == "state":
        model.add_state("count", f"dt(count) = {count}", 0)
        count = "count"
    else:
        model.averaged = {"count"}
    model.observables = {"count": count}

    def curves(omega, a):
        halves, t = np.arccos(np.arange(-2, 3) / a), np.append(0, model.times)
        turns, angles = np.divmod(omega * t[:, None] + halves, 2 * np.pi)
        total = (2 * halves * turns + np.minimum(angles, 2 * halves) - halves).sum(axis=1) / omega - 3 * t
        lengths = np.where(np.diff(t) > 0, np.diff(t), np.nan)
        return {"count": np.diff(total) / lengths if model.averaged else total[1:]}

    return curves
