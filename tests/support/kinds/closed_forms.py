"""Families for which a derived source would give the difficulty away, or remove it.

A source derived through steep storage has a spike at the very moment that the steep part is crossed, and one
derived from the response to a pulse goes on changing after it. So these draw what is supplied instead.
"""

import numpy as np
from scipy.special import expit

from kinds.forcing import draw_forcing, draw_pulse, draw_train, response
from kinds.storage import draw_storage


def seed(model):
    """Logistic growth from a tiny seed, sometimes at the expense of a nutrient."""
    start = model.constant("start", 1e-20, 1e-4)
    model.notes.append(f"seed={start:.0e}")
    rate = model.constant("rate", -np.log(start) / model.between(0.5, 0.8))
    model.times = np.union1d(model.times, [-np.log(start) / rate])
    if model.choose("logistic", "nutrient") == "logistic":
        model.add_state("u", "dt(u) = rate*u*(1 - u)", "start", detail=0)
    else:
        model.add_state("u", "dt(u) = rate*u*v", "start", detail=0)
        model.add_state("v", "dt(v) = -rate*u*v", "1 - start")
    model.observables = {"u": "u"}
    return {"u": expit(rate * model.times + np.log(start / (1 - start)))}


def stored_in_state(model):
    storage = draw_storage(model)
    empty, full = storage(storage.low), storage(storage.high)
    if model.choose("filling", "draining") == "filling":
        start, change = storage.low, full - empty
    else:
        start, change = storage.high, 0.98 * (empty - full)
    model.constants |= {"start": start, "change": float(change)}
    supply, share = model.pick([("1", "t"), ("2*t", "t^2"), ("pi/2*sin(pi*t)", "(1 - cos(pi*t))/2")])
    model.add_state("u", f"dt({storage.text}) = change*{supply}", "start", storage.detail)
    model.observables = {"u": "u", "stored": storage.text}
    stored = storage(start) + change * model.value(share, t=model.times)
    return {"u": storage.inverse(stored), "stored": stored}


def stored_in_field(model):
    """A front is too sharp for the grid, but the total is exact on any grid, and so is the final level."""
    dimensions, storage = model.space(), draw_storage(model)
    empty, full = storage(storage.low), storage(storage.high)
    model.constants |= {"start": storage.low, "inflow": float(full - empty) / dimensions}
    model.constant("D", model.between(5, 15) * (1 + model.constants["capacity"]))
    inflow = f"D*dx(u) = inflow*pi*sin(2*pi*t)*{model.above('0.5', 't')}"
    model.add_field("u", f"dt({storage.text}) = div(D*dx(u))", "start", "dx(u) = 0", inflow, storage.detail)
    model.observables = {"stored": f"{dimensions}*integral({storage.text})", "level": "at(u, 0.5)"}
    level = np.full(model.times.size, np.nan)
    level[[0, -1]] = storage.low, storage.high
    share = np.sin(np.pi * np.minimum(model.times, 0.5)) ** 2
    return {"stored": empty + (full - empty) * share, "level": level}


def nernst(model):
    """An equilibrium whose constant sweeps through 13 to 35 decades."""
    slope, middle = model.constant("slope", 30, 80), model.constant("middle", 0.4, 0.7)
    model.times = np.union1d(model.times, [middle])
    model.add_state("u", "u = (1 - u)*exp(slope*(middle - t))", 1, detail=0)
    curves = {"u": expit(slope * (middle - model.times))}
    if model.choose("alone", "with a tame state") != "alone":
        model.add_state("v", "dt(v) = -v", 1)
        curves["v"] = np.exp(-model.times)
    model.observables = {name: name for name in curves}
    return curves


def pulse(model):
    return _forced(model, *draw_forcing(model, draw_pulse))


def train(model):
    return _forced(model, *draw_forcing(model, draw_train))


def _forced(model, text, grid):
    """The mean of a field obeys the equation of the state, however thin the layer that a pulse heats."""
    k = model.constant("k", 0.01, 3)
    start = model.constant("start", model.constants.get("baseline", 0) / k * model.pick([0, 1]))
    place = model.choose("state", "source", "boundary flux")
    if place == "state":
        model.add_state("u", f"dt(u) = {text} - k*u", "start")
        model.observables = {"mean": "u"}
    else:
        n = model.space()
        model.constant("D", 0.1, 10)
        source, flux = (f"{text}*(1 - x^2)*{n + 2}/2", 0) if place == "source" else (0, f"{text}/{n}")
        model.add_field(
            "u", f"dt(u) = div(D*dx(u)) - k*u + {source}", "start", "dx(u) = 0", f"D*dx(u) = {flux}"
        )
        model.observables = {"mean": f"{n}*integral(u)"}
    # The response fades, so it is looked at while it is there, but long after the pulse itself.
    model.times = np.union1d(model.times, [model.constants["centre"] + 0.1])
    return {"mean": response(model.times, grid, lambda t: k, lambda t: model.value(text, t=t), start)}


def power_to_zero(model):
    """Below first order the unknown reaches zero and stays there. Above it, it only comes near."""
    if model.choose("empties", "fades") == "empties":
        n, power = model.constant("n", 0.3, 0.8), "max(u, 0)^n"
        k = model.constant("k", model.between(1.2, 4) / (1 - n))
    else:
        n, power = model.constant("n", 1.2, 2.5), model.choose("u^n", "max(u, 0)^n")
        k = model.constant("k", 3, 1e5)
        model.briefest = 0.1 / k
    model.add_state("u", f"dt(u) = -k*{power}", 1, detail=0)
    model.observables = {"u": "u"}
    return {"u": np.maximum(1 + (n - 1) * k * model.times, 0) ** (1 / (1 - n))}


def porous(model):
    """Barenblatt's solution, from half of the domain to at most nine tenths, seen well behind its front."""
    dimensions, n = model.space(), model.constant("n", 1, 1.6)
    beta = 1 / (n * dimensions + 2)
    speed = model.between(1.5, 1.8) ** (1 / beta) - 1
    model.constant("D", n * beta * speed / 8)
    equation = "dt(u) = div(D*max(u, 0)^n*dx(u))"
    model.add_field("u", equation, "max(1 - 4*x^2, 0)^(1/n)", "dx(u) = 0", "u = 0", detail=0)
    model.observables = {"u": "at(u, 0.1)"}
    spread = (1 + speed * model.times) ** beta
    return {"u": (1 - (0.2 / spread) ** 2) ** (1 / n) / spread**dimensions}


def oscillation(model):
    """It swings freely, since a source in step with it would hold its phase."""
    periods, damping = model.between(20, 300), model.constant("damping", 0.01, 1)
    model.notes.append(f"{periods:.0f} periods")
    omega = model.constant("omega", 2 * np.pi * periods)
    model.briefest = 1e-2 / omega
    if model.choose("state", "field") == "state":
        model.add_state("u", "dt(u) = omega*v", 1)
        model.add_state("v", "dt(v) = -omega*u - 2*damping*v", 0)
        model.observables = {"u": "u"}
    else:
        # A string on an elastic bed. Its tension is slight, so that the grid does not shift the phase.
        model.space("slab")
        tension = model.constant("tension", 0.01, 0.1)
        model.add_field("u", "dt(u) = omega*v", "cos(pi*x)", "dx(u) = 0", "dx(u) = 0")
        model.add_field("v", "dt(v) = tension*dx(dx(u)) - omega*u - 2*damping*v", 0)
        model.observables = {"u": "2*at(u, 1/3)"}
        omega = np.sqrt(omega * (omega + tension * np.pi**2))
    return {"u": damped(model.times, omega, damping)}


def damped(t, omega, damping):
    """Solves u'' + 2 damping u' + omega² u = 0 from u = 1 at rest."""
    frequency = np.sqrt(omega**2 - damping**2)
    return np.exp(-damping * t) * (np.cos(frequency * t) + damping / frequency * np.sin(frequency * t))
