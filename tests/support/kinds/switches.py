"""Switches on the solution, and events. Each returns its observables as a function of the parameters."""

import math

import numpy as np

from kinds.forcing import step_response


def threshold(model):
    """The rate of approach to 1.5 jumps at a level."""
    model.parameter("k", 0.8, 1.2)
    model.parameter("m", 4, 8)
    model.parameter("level", 0.4, 0.6)
    model.reach = 0.2
    place = model.choose("equation", "algebraic", "boundary", "step table")
    seen = {"algebraic": "log(z)", "boundary": "integral(u)"}.get(place, "u")
    high = model.above(seen, "level")
    if place == "step table":
        model.tables["gear"] = {"x": [0, 1], "y": [0, 1], "kind": "step"}
        high = "gear(u/level)"
    inflow = f"(k + (m - k)*{high})*(1.5 - {seen})"
    if place == "boundary":
        model.space("slab")
        model.add_field("u", "dt(u) = dx(dx(u))", 0, "dx(u) = 0", f"dx(u) = {inflow}")
    elif place == "algebraic":
        model.add_state("u", "dt(u) = w", 0)
        model.add_state("w", f"w = {inflow}", 1)
        model.add_state("z", "z = exp(u)", 1)
    else:
        model.add_state("u", f"dt(u) = {inflow}", 0)
    model.observables = {"u": seen if place == "boundary" else "u"}

    def curves(k, m, level):
        late = np.maximum(model.times + math.log(1 - level / 1.5) / k, 0)
        return {"u": -1.5 * np.expm1(-k * model.times - (m - k) * late)}

    return curves


def window(model):
    """A state, or a field that stays flat, rises faster between two levels."""
    model.parameter("low", 0.2, 0.3)
    model.parameter("high", 0.6, 0.8)
    boost, model.reach = model.constant("boost", 2, 4), 0.15
    rate = f"0.6 + boost*({model.above('u', 'low')} - {model.above('u', 'high')})"
    if model.choose("state", "field") == "state":
        model.add_state("u", f"dt(u) = {rate}", 0)
        model.observables = {"u": "u"}
    else:
        model.space()
        spreading = model.choose("div(dx(u))", "0")
        ends = ["dx(u) = 0"] * 2 if spreading != "0" else []
        model.add_field("u", f"dt(u) = {spreading} + {rate}", 0, *ends)
        model.observables = {"u": "at(u, 0.5)"}

    def curves(low, high):
        inside = np.clip(model.times - low / 0.6, 0, (high - low) / (0.6 + boost))
        return {"u": 0.6 * model.times + boost * inside}

    return curves


def surface(model):
    """A body is fed steadily, so its profile is a parabola, until its surface reaches a level."""
    dimensions = model.space()
    model.parameter("q", 0.8, 1.2)
    model.parameter("level", 0.6 + 0.3 * dimensions, 0.6 + 0.5 * dimensions)
    model.reach = 0.1
    if model.choose("boundary condition", "cut-off") == "cut-off":
        then, flux = model.constant("then", -1), "on*q + (1 - on)*then"
        model.add_state("on", "dt(on) = 0", 1)
        model.add_event(model.exceeds("at(u, 1)", "level"), on=0)
    else:
        then, flux = model.constant("then", 3), f"q + (then - q)*{model.above('u', 'level')}"
    model.add_field("u", "dt(u) = div(dx(u))", "q*x^2/2", "dx(u) = 0", f"dx(u) = {flux}")
    model.observables = {"amount": "integral(u)"}

    def curves(q, level):
        late = np.maximum(model.times - (level / q - 0.5) / dimensions, 0)
        return {"amount": q / (2 * dimensions + 4) + q * model.times + (then - q) * late}

    return curves


def exposure(model):
    """A sampler gives the share of the time for which an oscillation has been above a level."""
    model.parameter("omega", 8, 25)
    model.parameter("level", 0.2, 0.8)
    model.reach = 0.03
    model.add_state("u", "dt(u) = omega*v", 1)
    model.add_state("v", "dt(v) = -omega*u", 0)
    model.observables = {"share": model.above("u", "level")}
    if model.choose("alone", "beside the state") != "alone":
        model.observables["u"] = "u"
    model.averaged = {"share"}

    def curves(omega, level):
        half = math.acos(level)
        turns, angle = np.divmod(omega * np.append(0, model.times) + half, 2 * np.pi)
        lengths = np.diff(model.times, prepend=0)
        above = np.diff(2 * half * turns + np.minimum(angle, 2 * half)) / omega
        found = {"share": above / np.where(lengths > 0, lengths, np.nan), "u": np.cos(omega * model.times)}
        return {name: found[name] for name in model.observables}

    return curves


def relay(model):
    """A thermostat with hysteresis."""
    model.parameter("k", 2, 8)
    model.parameter("high", 0.7, 0.8)
    model.parameter("low", 0.3, 0.55)
    model.reach = 0.02
    body = model.choose("state", "rod", "condition on the state")
    seen = "integral(u)" if body == "rod" else "u"
    if body == "rod":
        model.space("slab")
        model.add_field("u", "dt(u) = dx(dx(u)) - k*u", 0, "dx(u) = 0", "dx(u) = k*on")
    else:
        model.add_state("u", f"dt(u) = k*({'on' if body == 'state' else model.above('on', 0.5)} - u)", 0)
    model.add_state("on", "dt(on) = 0", 1)
    model.add_event(model.exceeds(seen, "high"), on=0)
    model.add_event(model.exceeds("low", seen), on=1)
    model.observables = {"u": seen}
    return lambda k, high, low: {"u": cycling(model.times, k, high, low)}


def cycling(times, k, high, low):
    """Solves u' = k (on - u) from 0, where `on` turns to 0 at the high level and to 1 at the low one."""
    waits = [math.log(high / low) / k, math.log((1 - low) / (1 - high)) / k] * 50
    edges = np.cumsum([0, -math.log(1 - high) / k, *waits])
    return k * step_response(times, k, edges, (-1.0) ** np.arange(edges.size))


def cut_off(model):
    """A cell is discharged until its voltage, which is algebraic, has fallen to a limit. Then it recovers."""
    model.parameter("R", 0.15, 0.25)
    model.parameter("k", 4, 8)
    model.parameter("limit", 0.05, 0.3)
    model.reach = 0.1
    model.add_state("charge", "dt(charge) = -on", 1)
    model.add_state("lag", "dt(lag) = k*(on - lag)", 1)
    model.add_state("V", "V = charge - R*on - 0.2*lag", 0.5)
    model.add_state("on", "dt(on) = 0", 1)
    model.add_event(model.exceeds("limit", "V"), on=0)
    model.observables = {"V": "V", "charge": "charge"}

    def curves(R, k, limit):
        t, end = model.times, 0.8 - R - limit
        voltage = np.where(t <= end, 0.8 - R - t, 1 - end - 0.2 * np.exp(-k * (t - end)))
        return {"V": voltage, "charge": 1 - np.minimum(t, end)}

    return curves


def impacts(model):
    """A ball bounces a few times."""
    model.parameter("e", 0.8, 0.95)
    model.parameter("g", 30, 100)
    _ball(model)

    def curves(e, g):
        speeds = math.sqrt(2 * g) * e ** np.arange(60)
        starts = np.cumsum([-speeds[0] / g, *(2 * speeds / g)])
        i = starts.searchsorted(model.times) - 1
        return {"h": (speeds[i] - g * (model.times - starts[i]) / 2) * (model.times - starts[i])}

    return curves


def _ball(model):
    model.reach = 0.02
    model.add_state("h", "dt(h) = v", 1)
    model.add_state("v", "dt(v) = -g", 0)
    guard = model.choose("", " and v < 0")
    model.add_event(f"({model.exceeds(0, 'h')}){guard}", v="-e*v")
    model.observables = {"h": "h"}


def firing(model):
    """A leaky integrator is reset each time that it reaches a level, and the resets are counted."""
    model.parameter("k", 3, 10)
    model.parameter("level", 0.6, 0.9)
    model.reach = 0.002
    model.add_state("u", "dt(u) = k*(1 - u)", 0)
    model.add_state("total", "dt(total) = u", 0)
    model.add_event(model.exceeds("u", "level"), u=model.choose("0", "u - level"))
    model.observables = {"u": "u", "total": "total"}

    def curves(k, level):
        count, since = np.divmod(model.times, -math.log(1 - level) / k)
        u = -np.expm1(-k * since)
        return {"u": u, "total": model.times - (u + count * level) / k}

    return curves


def pile_up(model):
    """Infinitely many events fall before the last time, so the model has no solution there."""
    if model.choose("ball", "relay without a gap") == "ball":
        e = model.constant("e", 0.2, 0.9)
        model.constant("g", 2 * ((1 + e) / (1 - e) / model.between(0.3, 0.9)) ** 2)
        _ball(model)
    else:
        model.constant("level", 0.3, 0.7)
        model.add_state("h", "dt(h) = 3*(on - h)", 0)
        model.add_state("on", "dt(on) = 0", 1)
        model.add_event(model.exceeds("h", "level"), on=0)
        model.add_event(model.exceeds("level", "h"), on=1)
        model.observables = {"h": "h"}
    model.refusal = r"events\b.*pile up"
    return {"h": model.times}


def sliding(model):
    """A heater holds a level for as long as it can make up for a loss that grows."""
    model.parameter("q", 3, 4)
    model.parameter("level", 0.4, 0.6)
    leaves = model.choose("stays", "leaves") == "leaves"
    model.parameter("a", *((5, 6.5) if leaves else (1, 2)))
    model.reach = 0.1
    in_rod = model.choose("state", "rod") == "rod"
    seen = "integral(u)" if in_rod else "u"
    model.definitions["heat"] = f"q*{model.above('level', seen)}"
    if in_rod:
        model.space("slab")
        model.add_field("u", "dt(u) = dx(dx(u)) - a*t", 0, "dx(u) = 0", "dx(u) = heat")
    else:
        model.add_state("u", "dt(u) = heat - a*t", 0)
    model.add_state("used", "dt(used) = heat", 0)
    model.observables = {"u": seen, "used": "used"}

    def curves(q, level, a):
        t = model.times
        free = q * t - a * t**2 / 2
        u = np.where(
            t < q / a, np.minimum(free, level), min(level, q**2 / (2 * a)) - a * (t - q / a) ** 2 / 2
        )
        return {"u": u, "used": u + a * t**2 / 2}

    return curves


def friction(model):
    """A mass on a spring swings until it sticks, or sticks until the spring's far end has moved enough."""
    model.parameter("omega", 12, 25)
    pulled = model.choose("released", "pulled") == "pulled"
    model.parameter("mu", *((0.2, 0.5) if pulled else (0.1, 0.2)))
    model.reach = 0.04
    force = model.pick(["sign(v)", f"(2*{model.above('v', 0)} - 1)"])
    model.add_state("u", "dt(u) = omega*v", 0 if pulled else 1)
    model.add_state("v", f"dt(v) = omega*({'t^2' if pulled else 0} - u - mu*{force})", 0)
    model.observables = {"u": "u"}

    def released(omega, mu):
        swings = np.minimum(omega * model.times / np.pi, math.ceil((1 - mu) / (2 * mu)))
        done = np.floor(swings)
        return {"u": (-1) ** done * (mu + (1 - (2 * done + 1) * mu) * np.cos(np.pi * (swings - done)))}

    def dragged(omega, mu):
        start = math.sqrt(mu)
        angle = omega * np.maximum(model.times - start, 0)
        lead = np.maximum(model.times**2 - mu, 0)
        return {"u": lead - 2 * (1 - np.cos(angle)) / omega**2 - 2 * start / omega * np.sin(angle)}

    return dragged if pulled else released


def cycles(model):
    """floor and mod, of the time or of a state that runs like a clock."""
    model.parameter("k", 3, 10)
    model.parameter("period", 0.12, 0.4)
    model.reach = 0.03
    clock = model.choose("t", "clock")
    if clock == "clock":
        model.add_state("clock", "dt(clock) = 1", 0)
    shape = model.choose("pulses", "stairs", "sawtooth")
    forcing = {
        "pulses": model.above("width", f"mod({clock}, period)"),
        "stairs": model.pick([f"floor({clock}/period)", f"(ceil({clock}/period) - 1)"]),
        "sawtooth": f"mod({clock}, period)/period",
    }[shape]
    width = model.constant("width", 1e-3, 0.08)
    model.add_state("u", f"dt(u) = k*({forcing}{'*0.1/width' * (shape == 'pulses')} - u)", 0)
    model.observables = {"u": "u"}

    def curves(k, period):
        t, edges = model.times, period * np.arange(20)
        stairs = k * step_response(t, k, edges[1:], 1)
        if shape == "pulses":
            return {
                "u": 0.1 / width * k * (step_response(t, k, edges, 1) - step_response(t, k, edges + width, 1))
            }
        return {"u": stairs if shape == "stairs" else (t + np.expm1(-k * t) / k) / period - stairs}

    return curves
