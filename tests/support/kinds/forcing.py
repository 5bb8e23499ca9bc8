"""Functions of time that are easy to step over, and the exact response of a linear equation to them."""

import numpy as np
from scipy.linalg import solve_banded

PULSES = {
    "Gaussian": "exp(-((t - centre)/width)^2/2)",
    "Lorentzian": "1/(1 + ((t - centre)/width)^2)",
    "tanh pair": "tanh(5*(t - centre + width)/width) - tanh(5*(t - centre - width)/width)",
}
EVEN_GRID = np.linspace(0, 1, 4001)


def draw_pulse(model):
    """One narrow pulse of area 1, often late. Returns its text and a grid that resolves it."""
    text = PULSES[model.choose(*PULSES)]
    centre, width = model.constant("centre", 0.15, 0.7), model.constant("width", 1e-6, 1e-2)
    return _normalized(model, text, centre + width * np.sinh(np.linspace(-14, 14, 6001)))


def draw_train(model):
    """Several narrow pulses, of area 1 in all."""
    shape, period = model.choose("sin^k", "comparison", "clipped sine"), model.constant("period", 0.08, 0.4)
    centre = model.constant("centre", period * model.between(0.3, 0.9))
    width = model.constant("width", period * model.between(1e-3, 5e-2))
    wave, level = "sin(2*pi*(t - centre)/period + pi/2)", "cos(2*pi*width/period)"
    if shape == "sin^k":
        model.constant("power", 2 * round((period / (np.pi * width)) ** 2 / 2))
        text = "sin(pi*(t - centre)/period + pi/2)^power"
    else:
        text = model.above(wave, level) if shape == "comparison" else f"max({wave} - {level}, 0)"
    centres = np.arange(centre - period, 1 + period, period)
    # The edges, one width from each centre, are among these points.
    return _normalized(model, text, np.add.outer(centres, width * np.linspace(-5, 5, 1001)))


def draw_forcing(model, draw):
    """`draw` is one of the two above. Half of the time its pulses stand on a baseline."""
    text, grid = draw(model)
    if model.choose("quiet", "baseline") == "quiet":
        return text, grid
    model.constant("baseline", 0.05, 1)
    return f"(baseline + {text})", grid


def draw_arrhenius(model):
    """A rate that fades or grows by 8 to 20 decades."""
    temperature = "1 - 0.7*t" if model.choose("cooling", "heating") == "cooling" else "0.3 + 0.7*t"
    hot, cold = model.constant("hot", 1e6, 1e14), model.between(1e-6, 1e-2)
    model.constant("energy", np.log(hot / cold) / (1 / 0.3 - 1))
    return f"hot*exp(energy*(1 - 1/({temperature})))"


def response(times, grid, rate, supply, initial=0.0):
    """Solves y' = supply(t) - rate(t) y, exactly for the values in the middle of each cell of the grid."""
    grid = np.union1d(grid, times)
    steps, middles = np.diff(grid), (grid[1:] + grid[:-1]) / 2
    decay = np.maximum(rate(middles) * steps, 1e-300)
    gains = supply(middles) * steps * (-np.expm1(-decay) / decay)
    bands = [np.ones(grid.size), np.append(-np.exp(-decay), 0)]
    return solve_banded((1, 0), bands, np.append(initial, gains))[np.searchsorted(grid, times)]


def _normalized(model, text, points):
    grid = np.union1d(EVEN_GRID, points[(points > 0) & (points < 1)])
    model.constant("height", 1 / (np.diff(grid) @ model.value(text, t=(grid[1:] + grid[:-1]) / 2)))
    model.briefest = model.constants["width"] / 10
    model.notes.append(f"width={model.constants['width']:.0e}")
    return f"(height*({text}))", grid


def step_response(times, k, edges, jumps):
    """Solves u' = f - k u from 0, where f starts at 0 and has the `jumps` at the `edges`."""
    return (-np.expm1(-k * np.maximum(np.subtract.outer(times, edges), 0)) / k * jumps).sum(axis=1)
