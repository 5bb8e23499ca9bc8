"""The page of a design: its controls, sample times and error bars, before and after."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fieldfit.design import wording
from fieldfit.design.controls import Control
from fieldfit.design.result import Design
from fieldfit.design.task import Task
from fieldfit.output.page import COLOURS, number, plain, plot_style, render, svg
from fieldfit.report.plots import WIDTH

Samples = Sequence[Mapping[str, Any]]

_LOOKS: dict[str, Any] = {
    "start": {"color": "#9aa3ad", "label": "start"},
    "optimum": {"color": COLOURS[0], "label": "design"},
}


def design_report(task: Task, design: Design, start_samples: Samples, sheet: str) -> str:
    controls = task.controls.each
    tables = [c for c in controls if c.x is not None]
    with plot_style():
        figures = {
            "errors": _errors(design) if design.parameters else None,
            "controls": _controls(tables, design) if tables else None,
            "samples": _samples(task, {"start": start_samples, "optimum": design.samples}),
            "robustness": _robustness(task, design) if design.robustness else None,
        }
    constants = [
        [c.name, *map(number, (c.lower, c.upper, c.start[0], design.controls[c.name]))]
        for c in controls
        if c.x is None
    ]
    settings = [
        (
            [{"step": "from", "step-end": "until"}.get(c.kind, "t"), *map(number, c.x)],
            [[c.name, *_short(design.controls[c.name])]],
        )
        for c in controls
        if c.x is not None
    ]
    samples = [
        [number(s["t"]), s["observable"], wording.place(s["position"]), *_short([s["expected"], s["sigma"]])]
        for s in design.samples
    ]
    return render(
        "design.html",
        "fieldfit.design",
        problem=task.problem,
        earlier=task.earlier and bool(design.parameters),
        design=design,
        sheet=sheet,
        figures=figures,
        headline=wording.headline(design),
        errors=wording.error_table(design),
        constants=(["constant", "min", "max", "start", "design"], constants),
        settings=settings,
        samples=(["t", "observable", "position", "expected", "sigma"], samples),
    )


def _short(values: Iterable[float]) -> list[str]:
    return [number(value, 4) for value in values]


def _panels(count: int, columns: int, height: float) -> tuple[Figure, list[Axes]]:
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = Figure(figsize=(WIDTH, height * rows))
    return figure, [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def _finished(figure: Figure, description: str) -> Markup:
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=2)
    return svg(figure, description)


def _errors(design: Design) -> Markup:
    figure, (axes,) = _panels(1, 1, 0.9 + 0.34 * len(design.parameters))
    for offset, (key, look) in zip((-0.15, 0.15), _LOOKS.items(), strict=True):
        errors = [
            100 * (p["std_error"][key] or np.nan) / (abs(p["value"]) or np.nan)
            for p in design.parameters.values()
        ]
        rows = np.arange(len(errors)) + offset
        axes.errorbar(0 * rows, rows, xerr=errors, fmt="none", elinewidth=3, capsize=3, **look)
    axes.set_yticks(range(len(design.parameters)), [plain(name) for name in design.parameters])
    axes.set(xlabel="one standard error, in % of the value", ylim=(len(design.parameters) - 0.5, -0.5))
    return _finished(figure, "The parameters' error bars at the start and with the design")


def _controls(tables: Sequence[Control], design: Design) -> Markup:
    figure, panels = _panels(len(tables), 2, 2.6)
    for axes, control in zip(panels, tables, strict=True):
        assert control.x is not None
        x = np.append(control.x, max([control.x[-1], *(s["t"] for s in design.samples if s["t"] < np.inf)]))
        style = {"step": "steps-post", "step-end": "steps-pre"}.get(control.kind, "default")
        axes.axhspan(control.lower, control.upper, color="#f5f7f9", zorder=0)
        axes.plot(x, [*control.start, control.start[-1]], drawstyle=style, linewidth=4, **_LOOKS["start"])
        y = design.controls[control.name]
        axes.plot(x, [*y, y[-1]], drawstyle=style, **_LOOKS["optimum"])
        axes.set(title=plain(control.name), xlabel="t")
    return _finished(figure, "The controls at the start and in the design")


def _samples(task: Task, samples: Mapping[str, Samples]) -> Markup:
    schedules = task.sampling.schedules
    figure, panels = _panels(len(schedules), 2, 2.8)
    for axes, schedule in zip(panels, schedules, strict=True):
        profile = len(set(schedule.times)) == 1 and schedule.places > 1
        axis = next(iter(schedule.columns)) if profile else "t"
        for key, look in _LOOKS.items():
            own = [
                s for s in samples[key] if s["observable"] == schedule.name and (profile or s["t"] < np.inf)
            ]
            x = [s["position"][axis] if profile else s["t"] for s in own]
            y, sigma = ([s[part] for s in own] for part in ("expected", "sigma"))
            axes.errorbar(x, y, sigma, fmt="o", markersize=6 if key == "start" else 3.5, **look)
        if not profile:
            marks = np.unique(schedule.times[np.isfinite(schedule.times)])
            axes.plot(marks, 0 * marks, "|", color="#5b6672", transform=axes.get_xaxis_transform())
        axes.set(title=plain(schedule.name) + f" at t = {schedule.times[0]:g}" * profile, xlabel=plain(axis))
    return _finished(figure, "The expected value of each sample")


def _robustness(task: Task, design: Design) -> Markup:
    figure, panels = _panels(len(design.robustness), 3, 2.2)
    for axes, (name, cases) in zip(panels, design.robustness.items(), strict=True):
        assumed = task.model.parameters[name].start
        cases = sorted([*cases, {**design.criterion, "value": assumed}], key=lambda case: case["value"])
        logarithmic = False
        for key, look in _LOOKS.items():
            y = np.array([case[key] or np.nan for case in cases])
            axes.plot([case["value"] for case in cases], y, "o-", markersize=3, **look)
            logarithmic |= bool(np.isfinite(y).any())
        axes.axvline(assumed, color="#5b6672", linewidth=0.7, linestyle=":")
        axes.set(title=plain(name), yscale="log" if logarithmic else "linear")
    return _finished(figure, "The criterion when one parameter is not what was assumed")
