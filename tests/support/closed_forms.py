"""Models with switches, delays and steady states, each with its solution in closed form."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from problems import problem
from scipy.optimize import brentq

import fieldfit


class Known(NamedTuple):
    text: str
    times: list[float]
    solution: Callable
    """The observable `y`, given the time and the parameters by name."""


def misses(known, **options):
    """The largest relative errors of the values and of their sensitivities, and the warnings."""
    model = problem(known.text)
    found = fieldfit.simulate(model, known.times, sensitivities=True, numerical_error=False, **options)
    start = {name: parameter.start for name, parameter in model.parameters.items()}

    def exact(**changes):
        return np.array([known.solution(t, **start | changes) for t in known.times])

    size, worst = np.abs(exact()).max(), 0.0
    for name, value in start.items():
        slope = (exact(**{name: value * (1 + 1e-6)}) - exact(**{name: value * (1 - 1e-6)})) / 2e-6
        miss = np.abs(found.sensitivities["y"][name] * value - slope).max()
        worst = max(worst, miss / max(size, np.abs(slope).max()))
    return np.abs(found.observables["y"] - exact()).max() / size, worst, found.warnings


def _bounce(t, g, e, h0):
    speed, start = math.sqrt(2 * g * h0), -math.sqrt(2 * h0 / g)
    while t > start + 2 * speed / g:
        start, speed = start + 2 * speed / g, e * speed
    return speed * (t - start) - g * (t - start) ** 2 / 2


def _relay(t, q, k, high, low):
    y, aim = 0.0, q / k
    while (wait := math.log((y - aim) / ((high if aim else low) - aim)) / k) < t:
        t, y, aim = t - wait, high if aim else low, q / k - aim
    return aim + (y - aim) * math.exp(-k * t)


def _friction(t, mu, x0):
    """A mass on a spring, which sticks where the spring is too weak."""
    x = x0
    while abs(x) > mu:
        centre = math.copysign(mu, x)
        if t < math.pi:
            return centre + (x - centre) * math.cos(t)
        t, x = t - math.pi, 2 * centre - x
    return x


def _leaving(t, a, level):
    """It rises to the level, is held there while the heater can make up for the loss a t, and falls."""
    reach = (1 - math.sqrt(1 - 2 * a * level)) / a
    return t - a * t * t / 2 if t < reach else level - a * max(t - 1 / a, 0) ** 2 / 2


def _time_above(t, k, a, level):
    return min(t, math.log(a / level) / k) - min(t - 1, math.log(a / level) / k)


def _rod(t, q, limit):
    """The heat in a rod that is fed until its mean temperature reaches the limit, and then drained."""
    return q * t if q * t < limit else limit - 0.3 * (t - limit / q)


SWITCHES = {
    "threshold": Known(
        """
        parameters = { a = 1.1, b = 0.2, level = 0.9 }
        states.u = { equation = "dt(u) = where(u < level, a, b)", initial = 0 }
        observables.y = "u"
        """,
        [0.5, 1, 3],
        lambda t, a, b, level: min(a * t, level + b * (t - level / a)),
    ),
    "bounce": Known(
        """
        parameters = { g = 9.81, e = 0.8, h0 = 2 }
        states.h = { equation = "dt(h) = v", initial = "h0" }
        states.v = { equation = "dt(v) = -g", initial = 0 }
        events = [{ when = "h < 0", set = { v = "-e*v" } }]
        observables.y = "h"
        """,
        [0.3, 1, 2, 3, 4],
        _bounce,
    ),
    "relay": Known(
        """
        parameters = { q = 2, k = 1, high = 1.2, low = 0.7 }
        states.T = { equation = "dt(T) = q*on - k*T", initial = 0 }
        states.on = { equation = "dt(on) = 0", initial = 1 }
        events = [{ when = "T > high", set = { on = 0 } }, { when = "T < low", set = { on = 1 } }]
        observables.y = "T"
        """,
        [0.5, 1.2, 2.7, 6.3],
        _relay,
    ),
    "time above": Known(
        """
        parameters = { k = 0.45, a = 3, level = 1 }
        states.u = { equation = "dt(u) = -k*u", initial = "a" }
        observables.y = { value = "where(u > level, 1, 0)", average = true }
        """,
        [1, 2, 3, 4],
        _time_above,
    ),
    "algebraic": Known(
        """
        parameters = { a = 1.1, b = 0.2, level = 0.9 }
        states.u = { equation = "dt(u) = w", initial = 0 }
        states.w = { equation = "w = where(z < level^2, a, b)" }
        states.z = { equation = "z = u^2" }
        observables.y = "u + w"
        """,
        [0.5, 1, 3],
        lambda t, a, b, level: a * t + a if a * t < level else level + b * (t - level / a) + b,
    ),
    "moving level": Known(
        """
        parameters = { a = 1.1, b = 0.4 }
        states.u = { equation = "dt(u) = where(u < 2 - b*t, a, 0)", initial = 0 }
        observables.y = "u"
        """,
        [1, 3],
        lambda t, a, b: a * min(t, 2 / (a + b)),
    ),
    "on a break point": Known(
        """
        parameters = { a = 1, b = 0.2 }
        states.u = { equation = "dt(u) = where(u < 1, a, b) + where(t > 1, 1e-9, 0)", initial = 0 }
        observables.y = "u"
        """,
        [0.5, 3],
        lambda t, a, b: min(a * t, 1 + b * (t - 1 / a)),
    ),
    "brief window": Known(
        """
        parameters = { a = 1.1, w = 1e-4 }
        states.u = { equation = "dt(u) = a", initial = 0 }
        states.dose = { equation = "dt(dose) = where((u - 1)^2 < w^2, 1, 0)", initial = 0 }
        observables.y = "dose"
        """,
        [5],
        lambda t, a, w: 2 * w / a,
    ),
    "fast forcing": Known(
        """
        parameters = { a = 0.9 }
        states.u = { equation = "dt(u) = 0*u", initial = "a" }
        states.dose = { equation = "dt(dose) = where(sin(2*pi*t) > u, 1, 0)", initial = 0 }
        observables.y = "dose"
        """,
        [32],
        lambda t, a: t * math.acos(a) / math.pi,
    ),
    "floor": Known(
        """
        parameters = { a = 1.3, u0 = 0.5 }
        states.u = { equation = "dt(u) = a*(1 + floor(u))", initial = "u0" }
        observables.y = "u"
        """,
        [1.0],
        lambda t, a, u0: (
            3 + 4 * a * (t - (1 - u0 + 1 / 2 + 1 / 3) / a)
            if a * t > 1 - u0 + 5 / 6
            else 2 + 3 * a * (t - (1.5 - u0) / a)
        ),
    ),
    "step table": Known(
        """
        parameters = { a = 0.9 }
        tables.gear = { x = [0, 1, 2], y = [1, 2, 0.5], kind = "step" }
        states.u = { equation = "dt(u) = a*gear(u)", initial = 0 }
        observables.y = "u"
        """,
        [4],
        lambda t, a: 2 + 0.5 * (a * t - 1.5),
    ),
    "emptying": Known(
        """
        parameters = { k = 0.7, h0 = 2 }
        states.h = { equation = "dt(h) = where(h > 0, -k*sqrt(h), 0)", initial = "h0" }
        observables.y = "h"
        """,
        [1, 3, 6],
        lambda t, k, h0: max(math.sqrt(h0) - k * t / 2, 0) ** 2,
    ),
    "two tiny thresholds": Known(
        """
        parameters = { low = 1e-13, high = 3e-13 }
        states.c = { equation = "dt(c) = 1e-13", initial = 0 }
        states.clock = { equation = "dt(clock) = (c > low) - (c > high)", initial = 0 }
        observables.y = "clock"
        """,
        [2, 5],
        lambda t, low, high: min(t, 1e13 * high) - 1e13 * low,
    ),
    "tiny threshold": Known(
        """
        parameters = { k = 2, level = 1e-14 }
        states.c = { equation = "dt(c) = -k*c", initial = 1 }
        states.clock = { equation = "dt(clock) = (c > level)", initial = 0 }
        observables.y = "clock"
        """,
        [30],
        lambda t, k, level: -math.log(level) / k,
    ),
}

STIFF_SWITCHES = {
    "sliding": Known(
        """
        parameters = { q = 1, k = 0.4, level = 0.7 }
        states.T = { equation = "dt(T) = where(T < level, q, 0) - k*T", initial = 0 }
        states.used = { equation = "dt(used) = where(T < level, q, 0)", initial = 0 }
        observables.y = "used + T"
        """,
        [3.0],
        lambda t, q, k, level: (s := -math.log(1 - k * level / q) / k) * q + (t - s) * k * level + level,
    ),
    "leaving a slide": Known(
        """
        parameters = { a = 0.4, level = 0.7 }
        states.T = { equation = "dt(T) = where(T < level, 1, 0) - a*t", initial = 0 }
        observables.y = "T"
        """,
        [0.5, 2, 4],
        _leaving,
    ),
    "dry friction": Known(
        """
        parameters = { mu = 0.15, x0 = 1 }
        states.x = { equation = "dt(x) = v", initial = "x0" }
        states.v = { equation = "dt(v) = -x - mu*sign(v)", initial = 0 }
        observables.y = "x"
        """,
        [1, 4, 8, 15],
        _friction,
    ),
    "fast sensor": Known(
        """
        parameters = { a = 1.1, b = 0.2, level = 0.9 }
        states.u = { equation = "dt(u) = where(s < level^3, a, b)", initial = 0 }
        states.s = { equation = "1e-11*dt(s) = u^3 - s", initial = 0 }
        observables.y = "u"
        """,
        [0.5, 1, 3],
        lambda t, a, b, level: min(a * t, level + b * (t - level / a)),
    ),
    "boundary": Known(
        """
        parameters = { q = 0.8, limit = 1 }
        domain.x = [0, 1]
        states.on = { equation = "dt(on) = 0", initial = 1 }
        events = [{ when = "integral(T) > limit", set = { on = 0 } }]
        observables.y = "integral(T)"
        method.discretizer.points = 11
        [fields.T]
        equation = "dt(T) = dx(dx(T))"
        initial = 0
        boundary = { x_min = "dx(T) = 0", x_max = "dx(T) = where(on == 1, q, -0.3)" }
        """,
        [1, 2],
        _rod,
    ),
    "latent heat": Known(
        """
        parameters = { q = 2, limit = 1.5 }
        definitions.melted = "min(1, max(0, (T - 1)/1e-3))"
        states.T = { equation = "dt(T + 3*melted) = where(T < limit, q, 0.1)", initial = 0 }
        observables.y = "T"
        """,
        [4],
        lambda t, q, limit: limit + 0.1 * (t - (limit + 3) / q),
    ),
}


def _lagging(t, k, tau, u0):
    return u0 * sum((-k * (t - (j - 1) * tau)) ** j / math.factorial(j) for j in range(int(t / tau) + 2))


DELAYS = {
    "feedback": Known(
        """
        parameters = { k = 1.2, tau = 0.7, u0 = 2 }
        states.u = { equation = "dt(u) = -k*delay(u, tau)", initial = "u0" }
        observables.y = "u"
        """,
        [0.5, 1, 2, 5, 9],
        _lagging,
    ),
    "late sensor": Known(
        """
        parameters = { k = 1.2, tau = 0.7 }
        states.u = { equation = "dt(u) = -k*u", initial = 1 }
        observables.y = "delay(u^2, tau)"
        """,
        [0.5, 1, 2],
        lambda t, k, tau: math.exp(-2 * k * max(t - tau, 0)),
    ),
    "dose": Known(
        """
        parameters = { k = 0.8, tau = 1, amount = 2 }
        states.gut = { equation = "dt(gut) = -k*gut", initial = 0 }
        states.blood = { equation = "dt(blood) = k*delay(gut, tau)", initial = 0 }
        events = [{ time = 1, set = { gut = "gut + amount" } }]
        observables.y = "blood"
        """,
        [1.5, 2.5, 6],
        lambda t, k, tau, amount: amount * -math.expm1(-k * max(t - 1 - tau, 0)),
    ),
    "late switch": Known(
        """
        parameters = { a = 1.1, tau = 0.4, level = 0.9 }
        states.u = { equation = "dt(u) = where(delay(u, tau) < level, a, 0)", initial = 0 }
        observables.y = "u"
        """,
        [1, 3],
        lambda t, a, tau, level: a * min(t, level / a + tau),
    ),
    "delayed comparison": Known(
        """
        parameters = { a = 1.1, tau = 0.4, level = 0.9 }
        states.u = { equation = "dt(u) = a*delay(u < level, tau)", initial = 0 }
        observables.y = "u"
        """,
        [1, 3],
        lambda t, a, tau, level: a * min(t, level / a + tau),
    ),
    "field": Known(
        """
        parameters = { k = 1.2, tau = 0.7, u0 = 2 }
        domain.x = [0, 1]
        observables.y = "integral(u)"
        method.discretizer.points = 7
        [fields.u]
        equation = "dt(u) = 0.1*dx(dx(u)) - k*delay(u, tau)"
        initial = "u0*2*x"
        boundary = { x_min = "dx(u) = 0", x_max = "dx(u) = 0" }
        """,
        [0.5, 2],
        _lagging,
    ),
}

STEADY_STATES = {
    "start": Known(
        """
        parameters = { q = 2, k = 0.5, old = 0.3 }
        definitions.feed = "q"
        steady.feed = "old"
        states.c = { equation = "dt(c) = feed - k*c", initial = "steady" }
        states.spent = { equation = "dt(spent) = k*c", initial = 1 }
        observables.y = "c + spent/7"
        """,
        [0, 1, 3],
        lambda t, q, k, old: (c := (q + (old - q) * math.exp(-k * t)) / k) + (1 + q * t - c + old / k) / 7,
    ),
    "off an unstable state": Known(
        """
        parameters = { r = 0.5, K = 300, harvest = 0.1 }
        definitions.h = "harvest"
        steady.h = 0
        states.N = { equation = "dt(N) = r*N*(1 - N/K) - h*N", initial = "steady" }
        observables.y = "N"
        """,
        [0, 4],
        lambda t, r, K, harvest: (
            1 / (r / K / (r - harvest) + (1 - r / (r - harvest)) / K * math.exp((harvest - r) * t))
        ),
    ),
    "undamped": Known(
        """
        parameters = { load = 2, k = 3 }
        definitions.force = 0
        steady.force = "load"
        states.x = { equation = "dt(x) = v", initial = "steady" }
        states.v = { equation = "dt(v) = force - k*x", initial = "steady" }
        observables.y = "x"
        """,
        [0, 2],
        lambda t, load, k: load / k * math.cos(math.sqrt(k) * t),
    ),
    "equilibrium": Known(
        """
        parameters = { f = 2, b = 0.5, a0 = 3 }
        states.A = { equation = "dt(A) = b*B - f*A", initial = "a0" }
        states.B = { equation = "dt(B) = f*A - b*B", initial = 0 }
        observables.y = "B"
        """,
        [1, math.inf],
        lambda t, f, b, a0: a0 * f / (f + b) * -math.expm1(-(f + b) * t),
    ),
    "epidemic": Known(
        """
        parameters = { beta = 2, gamma = 0.8 }
        states.S = { equation = "dt(S) = -beta*S*I", initial = 0.99 }
        states.I = { equation = "dt(I) = beta*S*I - gamma*I", initial = 0.01 }
        states.R = { equation = "dt(R) = gamma*I", initial = 0 }
        observables.y = "R"
        """,
        [math.inf],
        lambda t, beta, gamma: brentq(
            lambda r: 1 - r - 0.99 * math.exp(-beta / gamma * r), 0.1, 1, xtol=1e-15
        ),
    ),
    "bistable": Known(
        """
        parameters = { a = 0.3, K = 2 }
        states.u = { equation = "dt(u) = u*(u - a)*(K - u)", initial = 0.31 }
        observables.y = "u"
        """,
        [math.inf],
        lambda t, a, K: K,
    ),
    "after the forcing": Known(
        """
        parameters = { q = 2, stop = 50 }
        states.u = { equation = "dt(u) = where(t < stop, q, 0) + exp(-t/1000) - u", initial = 0 }
        states.out = { equation = "dt(out) = u", initial = 0 }
        observables.y = "out"
        """,
        [math.inf],
        lambda t, q, stop: q * stop + 1000,
    ),
    "conduction": Known(
        """
        parameters = { k = 2, b = 0.5 }
        domain.x = [0, 1]
        observables.y = "at(-k*(1 + b*T)*dx(T), 0.5)"
        [fields.T]
        equation = "dt(T) = dx(k*(1 + b*T)*dx(T))"
        initial = "steady"
        boundary = { x_min = "T = 1", x_max = "T = 0" }
        """,
        [0, 1, math.inf],
        lambda t, k, b: k * (1 + b / 2),
    ),
    "held at a level": Known(
        """
        parameters = { q = 1, k = 0.4, level = 0.7 }
        states.T = { equation = "dt(T) = where(T < level, q, 0) - k*T", initial = "steady" }
        observables.y = "T"
        """,
        [0, 1, math.inf],
        lambda t, q, k, level: level,
    ),
}
