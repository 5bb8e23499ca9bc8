"""Draw the data and the default fit of the 20 resolved problems, for docs/collection.md.

python scripts/collection_gallery.py
"""

import io
import tomllib
from pathlib import Path

import numpy as np
from collection_data import FOLDER
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

import fieldfit

PICTURE = Path(__file__).resolve().parents[1] / "docs" / "collection.png"


def draw(axes: Axes, name: str) -> None:
    source = tomllib.loads((FOLDER / f"{name}.toml").read_text(encoding="utf-8"))["data"]
    data = np.genfromtxt(FOLDER / source["file"], delimiter=",", names=True)
    measured = data["t"]
    times = np.linspace(0, measured[-1], 300)
    if measured[-1] > 200 * measured[0] > 0:
        times = np.geomspace(measured[0], measured[-1], 300)
        axes.set_xscale("log")
    fitted = fieldfit.simulate(name, times, fieldfit.fit(name).values, numerical_error=False).observables
    sizes = np.array([np.nanmax(abs(data[key])) for key in fitted])
    relative = len(sizes) <= 4 and sizes.max() > 15 * sizes.min()
    for (key, values), size in zip(fitted.items(), sizes if relative else sizes**0, strict=True):
        (line,) = axes.plot(times, values / size, linewidth=1)
        axes.plot(measured, data[key] / size, "o", markersize=2.5, color=line.get_color())
    axes.set_title(name + " (relative)" * bool(relative), fontsize=10)
    axes.tick_params(labelsize=7)
    axes.spines[["top", "right"]].set_visible(False)


def save(figure: Figure, picture: Path) -> None:
    """With few colours, which keeps the file small."""
    figure.savefig(drawing := io.BytesIO(), format="png", dpi=100)
    Image.open(drawing).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(picture, optimize=True)


if __name__ == "__main__":
    records = (FOLDER / "best_known.csv").read_text(encoding="utf-8").splitlines()
    figure = Figure(figsize=(10, 9), layout="constrained")
    for axes, record in zip(figure.subplots(5, 4).flat, records[1:21], strict=True):
        draw(axes, record.split(",")[0])
    figure.supxlabel("time", fontsize=10)
    save(figure, PICTURE)
