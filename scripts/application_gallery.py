"""Fit the industrial case studies, print the table of docs/applications.md, and draw its picture.

python scripts/application_gallery.py
"""

import runpy
import time
from pathlib import Path

import numpy as np
from application_data import TRUTHS
from collection_gallery import save
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from simulated_data import PROBLEMS

import fieldfit

ROOT = Path(__file__).resolve().parents[1]
PANELS = {  # the axes' labels, and the observables that are drawn
    "transdermal": ("min", "amount", ["vs", "ws", "vm", "wm"]),
    "groundwater": ("d", "concentration", ["c"]),
    "strip_mill": ("s", "°C", ["u", "u_dry"]),
    "drying": ("s", "°C", ["T"]),
    "drying_experiments": ("s", "kg/kg", [f"{run}.moisture" for run in ("cool", "hot", "dry", "humid")]),
    "acetylene": ("h", "K", ["T_middle", "T_out"]),
    "channel": ("s", "level, m", ["upper", "lower"]),
    "fuel_cell": ("t", "mole fraction", ["H2_anode", "CO2_cathode"]),
}


def reported_fit(name: str) -> dict[str, float]:
    began = time.process_time()
    result = fieldfit.fit(f"applications/{name}")
    seconds = time.process_time() - began
    misses = {
        key: abs(found.value - TRUTHS[name][key]) / found.std_error if found.std_error else np.inf
        for key, found in result.parameters.items()
    }
    missed = [key for key, miss in misses.items() if miss > 2.5]
    largest = max(miss for key, miss in misses.items() if key not in missed)
    cells = [f"`{name}`", len(misses), result.counts["iterations"], f"{seconds:.1f}", f"{largest:.1f}"]
    print("", *cells, ", ".join(f"`{key}`" for key in missed), "", sep=" | ")
    return result.values


def draw_fit(axes: Axes, name: str) -> None:
    xlabel, ylabel, labels = PANELS[name]
    values, fitted = reported_fit(name), None
    for label in labels:
        run, _, column = label.rpartition(".")
        file = PROBLEMS / "applications" / f"{f'drying_{run}' if run else name}.csv"
        data = np.genfromtxt(file, delimiter=",", names=True)
        fitted = fitted or fieldfit.simulate(
            f"applications/{name}", np.linspace(0, data["t"][-1], 300), values, numerical_error=False
        )
        (line,) = axes.plot(fitted.times, fitted.observables[label], linewidth=1, label=run or column)
        axes.plot(data["t"], data[column], "o", markersize=2.5, color=line.get_color())
    axes.set(title=name, xlabel=xlabel, ylabel=ylabel)
    axes.legend(frameon=False, fontsize=8)


def draw_horn(axes: Axes) -> None:
    horn = runpy.run_path(str(ROOT / "examples" / "horn.py"))
    radii = horn["wall"](horn["fit_horn"]().values)
    for side in (1, -1):
        axes.stairs(side * radii, np.arange(-1, len(radii)) * horn["PITCH"] / 2, baseline=None, color="C0")
    axes.set(title="horn, fitted wall", xlabel="wavelengths", ylabel="wavelengths")


if __name__ == "__main__":
    figure = Figure(figsize=(10, 7.5), layout="constrained")
    *panels, last = figure.subplots(3, 3).flat
    for axes, case in zip(panels, PANELS, strict=True):
        draw_fit(axes, case)
    draw_horn(last)
    for axes in figure.axes:
        axes.tick_params(labelsize=8)
        axes.spines[["top", "right"]].set_visible(False)
    save(figure, ROOT / "docs" / "applications.png")
