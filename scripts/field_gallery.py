"""Draw the pictures of docs/soil.md and docs/reactors.md.

python scripts/field_gallery.py
"""

from pathlib import Path

import numpy as np
from collection_gallery import save
from matplotlib.figure import Figure

import fieldfit

DOCS = Path(__file__).resolve().parents[1] / "docs"


def soil() -> Figure:
    """The fitted profiles of the two-layered column, with its data."""
    result = fieldfit.fit("soil/example_5_2")
    problem = fieldfit.load("soil/example_5_2").changed(observables={"head": "psi", "water": "theta"})
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    panels = (("psi", "head", "pressure head, cm"), ("theta", "water", "water content"))
    for axes, (measured, field, label) in zip(figure.subplots(1, 2, sharey=True), panels, strict=True):
        data = result.series[measured]
        times = np.unique(data.times)
        times = times[np.linspace(0, len(times) - 1, 4).astype(int)]
        fitted = fieldfit.simulate(problem, times, result.values, numerical_error=False)
        for t, profile in zip(times, fitted.observables[field], strict=True):
            (line,) = axes.plot(profile, fitted.positions[field]["z"], linewidth=1, label=f"day {t:g}")
            now = data.times == t
            axes.plot(data.measured[now], data.positions["z"][now], "o", markersize=4, color=line.get_color())
        axes.set(xlabel=label)
    figure.axes[0].set(ylabel="depth, cm", ylim=figure.axes[0].get_ylim()[::-1])
    figure.axes[0].legend(frameon=False)
    return figure


def reactor() -> Figure:
    """The fitted bed at the last measurement, with its sensors."""
    result = fieldfit.fit("reactor/co_oxidation")
    sensors = result.series["T"]
    problem = fieldfit.load("reactor/co_oxidation").changed(observables={"heat": "T", "gas": "CO"})
    fitted = fieldfit.simulate(problem, [sensors.times.max()], result.values, numerical_error=False)
    figure = Figure(figsize=(10, 3.2), layout="constrained")
    panels = (("heat", "temperature, K"), ("gas", "mass fraction of CO"))
    for axes, (field, label) in zip(figure.subplots(1, 2, sharey=True), panels, strict=True):
        z, r = (fitted.positions[field][x] for x in "zr")
        figure.colorbar(axes.tricontourf(z, r, fitted.observables[field][0], levels=12, cmap="magma"))
        axes.plot(sensors.positions["z"], sensors.positions["r"], "wo", ms=4, mec="k", clip_on=False)
        axes.set(title=label, xlabel="z, m")
    figure.axes[0].set(ylabel="r, m")
    return figure


if __name__ == "__main__":
    save(soil(), DOCS / "soil.png")
    save(reactor(), DOCS / "reactors.png")
