"""Ordinary models with parameters to fit. Each returns its observables as a function of the parameters."""

import math

import numpy as np
from scipy.integrate import odeint
from scipy.special import expit, j0, jn_zeros

from kinds.closed_forms import damped
from kinds.forcing import EVEN_GRID, draw_arrhenius, draw_forcing, draw_pulse, draw_train, response
from kinds.storage import draw_storage


def relaxation(model):
    model.parameter("k", 3, 10)
    model.parameter("a", 0.5, 2)
    start = model.constant("start", model.pick([0, 4]))
    model.add_state("u", "dt(u) = k*(a - u)", "start")
    model.observables = {"u": "u"}
    return lambda k, a: {"u": a + (start - a) * np.exp(-k * model.times)}


def chain(model):
    model.parameter("k", 5, 10)
    model.parameter("m", 1, 2)
    model.add_state("u", "dt(u) = -k*u", 1)
    model.add_state("v", "dt(v) = k*u - m*v", 0)
    model.observables = {"u": "u", "v": "v"}
    t = model.times
    return lambda k, m: {"u": np.exp(-k * t), "v": k / (k - m) * (np.exp(-m * t) - np.exp(-k * t))}


def seed(model):
    start = model.constant("start", 1e-15, 1e-4)
    model.notes.append(f"seed={start:.0e}")
    model.parameter("rate", -np.log(start) / 0.7, -np.log(start) / 0.5)
    model.parameter("a", 0.5, 2)
    model.reach = 0.1
    model.add_state("u", "dt(u) = rate*u*(1 - u/a)", "start", detail=0)
    model.observables = {"u": "u"}
    return lambda rate, a: {"u": a * expit(rate * model.times + np.log(start / (a - start)))}


def slowest_mode(model):
    """Draws the geometry. Returns the wave number, the mode, and its text: a series, for want of Bessel's J."""
    dimensions = model.space()
    root = model.constant("root", [np.pi / 2, jn_zeros(0, 1)[0], np.pi][dimensions - 1])
    mode, series = [np.cos, j0, lambda z: np.sin(z) / z][dimensions - 1], "1"
    for k in range(9, 0, -1):
        series = f"1 - (root*x)^2/{2 * k * (2 * k + dimensions - 2)}*({series})"
    return root, lambda x: mode(root * x), series


def diffusion(model):
    """The slowest mode decays."""
    root, mode, series = slowest_mode(model)
    model.parameter("D", 2 / root**2, 5 / root**2)
    model.parameter("a", 0.5, 2)
    model.add_field("u", "dt(u) = div(D*dx(u))", f"a*({series})", "dx(u) = 0", "u = 0")
    model.observables = {"u": "at(u, 0.3)"}
    return lambda D, a: {"u": a * mode(0.3) * np.exp(-D * root**2 * model.times)}


def exchange(model):
    """A store fills from surroundings at the level a. The time to reach each level is a quadrature."""
    storage = draw_storage(model)
    empty, full = storage(storage.low), storage(storage.high)
    levels = storage.inverse(np.linspace(empty, full, 5000))
    model.constant("start", storage.low)
    model.parameter("a", storage.high, 1.2 * storage.high)

    def course(h, a):
        u = np.union1d(levels[levels < a], a - (a - storage.low) * np.geomspace(1, 1e-6, 20000)[1:])
        waits = np.diff(storage(u)) / (h * (a - (u[1:] + u[:-1]) / 2))
        return np.append(0, np.cumsum(waits)), u

    # The store is nine tenths full, in u, at about half time.
    elapsed, u = course(1, model.parameters["a"])
    duration = np.interp(0.1 * storage.low + 0.9 * model.parameters["a"], u, elapsed)
    model.parameter("h", 1.3 * duration, 2.5 * duration)
    model.reach = 0.15
    model.add_state("u", f"dt({storage.text}) = h*(a - u)", "start", storage.detail)
    model.observables = {"u": "u"}
    return lambda h, a: {"u": np.interp(model.times, *course(h, a))}


def trap(model):
    """Traps fill at a steady rate, and empty at one that depends on the temperature."""
    text, grid = draw_arrhenius(model), np.linspace(0, 1, 20001)
    start = model.constant("start", 0 if "cooling" in model.notes else 0.3)
    # The data crowd where the traps hold anything, at the cold end.
    model.times = model.times**2 if start else 1 - (1 - model.times) ** 2 * 0.99
    model.parameter("p", 5, 20)
    model.parameter("k", 0.5, 2)
    model.add_state("u", f"dt(u) = p*(1 - u) - k*{text}*u", "start")
    model.observables = {"u": "u"}
    if model.choose("alone", "with a tame state") != "alone":
        model.add_state("v", "dt(v) = -k*v", 1)
        model.observables["v"] = "v"

    def curves(p, k):
        u = response(model.times, grid, lambda t: p + k * model.value(text, t=t), lambda t: p, start)
        return {"u": u, "v": np.exp(-k * model.times)}

    return curves


def nernst(model):
    model.parameter("slope", 25, 50)
    model.parameter("middle", 0.5, 0.7)
    model.reach = 0.08
    model.add_state("u", "u = (1 - u)*exp(slope*(middle - t))", 1, detail=0)
    model.observables = {"u": "u"}
    return lambda slope, middle: {"u": expit(slope * (middle - model.times))}


def sweep(model):
    """A thin cell with Nernst's condition at its electrode. As u + v stays 1, that fixes v there."""
    model.space("slab")
    slope = model.constant("slope", 40, 80)
    model.parameter("D", 1, 3)
    model.parameter("middle", 0.4, 0.6)
    model.reach = 0.15
    model.add_field("u", "dt(u) = D*dx(dx(u))", 1, "u = v*exp(slope*(middle - t))", "dx(u) = 0", detail=0)
    model.add_field("v", "dt(v) = D*dx(dx(v))", 0, "dx(u) + dx(v) = 0", "dx(v) = 0", detail=0)
    model.observables = {"mode": "pi/2*integral(v*sin(pi*x/2))"}

    def curves(D, middle):
        rate = D * np.pi**2 / 4
        mode = response(model.times, EVEN_GRID, lambda t: rate, lambda t: rate * expit(slope * (t - middle)))
        return {"mode": mode}

    return curves


def pulse(model):
    return _dosed(model, *draw_forcing(model, draw_pulse))


def train(model):
    return _dosed(model, *draw_forcing(model, draw_train))


def _dosed(model, text, grid):
    """The slowest mode of a slab that is fed through one face obeys the equation of the state."""
    model.parameter("k", 2, 6)
    model.parameter("dose", 0.5, 2)
    if model.choose("state", "boundary flux") == "state":
        model.add_state("u", f"dt(u) = dose*{text} - k*u", 0)
        model.observables = {"u": "u"}
    else:
        model.space("slab")
        model.definitions["D"] = "4*k/pi^2"
        model.add_field("u", "dt(u) = D*dx(dx(u))", 0, f"-D*dx(u) = dose*{text}", "u = 0")
        model.observables = {"u": "integral(u*cos(pi*x/2))"}
    return lambda k, dose: {
        "u": dose * response(model.times, grid, lambda t: k, lambda t: model.value(text, t=t))
    }


def rectifier(model):
    """A diode charges a capacitor near each crest, and a load drains it."""
    omega, drop = model.constant("omega", 20, 60), model.constant("drop", 0.3, 0.9)
    model.parameter("g", 20, 100)
    model.parameter("k", 1, 4)
    model.add_state("u", "dt(u) = g*max(sin(omega*t) - drop - u, 0) - k*u", 0, detail=0.1)
    model.observables = {"u": "u"}

    def curves(g, k):
        def slope(u, t):
            return g * max(math.sin(omega * t) - drop - u[0], 0) - k * u[0]

        times = np.append(0, model.times)
        return {"u": odeint(slope, 0, times, rtol=1e-10, atol=1e-12, hmax=0.05 / omega, mxstep=9999)[1:, 0]}

    return curves


def order(model):
    """The order of a reaction is fitted, while what reacts comes near zero."""
    model.parameter("k", 5, 30)
    model.parameter("n", 1.4, 1.8)
    model.reach = 0.2
    model.times = model.times**2
    model.add_state("u", f"dt(u) = -k*{model.choose('u^n', 'max(u, 0)^n')}", 1, detail=0)
    model.observables = {"u": "u"}
    return lambda k, n: {"u": (1 + (n - 1) * k * model.times) ** (1 / (1 - n))}


def porous(model):
    """Barenblatt's solution, seen well behind its front."""
    model.space("slab")
    n = model.constant("n", 1, 1.5)
    beta = 1 / (n + 2)
    model.parameter("D", 0.1, 0.15)
    model.parameter("a", 0.9, 1.1)
    model.reach = 0.15
    equation = "dt(u) = dx(D*max(u, 0)^n*dx(u))"
    model.add_field("u", equation, "a*max(1 - 4*x^2, 0)^(1/n)", "dx(u) = 0", "u = 0", detail=0)
    model.observables = {"u": "at(u, 0.1)"}

    def curves(D, a):
        spread = (1 + 8 * D * a**n / (n * beta) * model.times) ** beta
        return {"u": a * (1 - (0.2 / spread) ** 2) ** (1 / n) / spread}

    return curves


def capacitor(model):
    """It lies between two resistors, so neither node has a storage of its own."""
    model.parameter("C", 0.05, 0.2)
    model.parameter("R", 0.5, 2)
    model.add_state("u", "C*dt(u - v) = 1 - u", "R/(1 + R)")
    model.add_state("v", "C*dt(v - u) = -v/R", "R/(1 + R)")
    model.observables = {"v": "v"}
    return lambda C, R: {"v": R / (1 + R) * np.exp(-model.times / (C * (1 + R)))}


def oscillation(model):
    omega = model.parameter("omega", 2 * np.pi * 15, 2 * np.pi * 100)
    model.notes.append(f"{omega / (2 * np.pi):.0f} periods")
    model.parameter("damping", 0.3, 1.5)
    model.reach, model.briefest = 0.5 / omega, 1e-2 / omega
    model.add_state("u", "dt(u) = omega*v", 1)
    model.add_state("v", "dt(v) = -omega*u - 2*damping*v", 0)
    model.observables = {"u": "u"}
    return lambda omega, damping: {"u": damped(model.times, omega, damping)}
