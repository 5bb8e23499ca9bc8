"""The HTML report of a fit."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from markupsafe import Markup
from matplotlib.figure import Figure

from fieldfit.analysis.curves import solutions
from fieldfit.analysis.panels import Panel, Solution
from fieldfit.base.internal import internal
from fieldfit.data.fitted import Fitted
from fieldfit.model.problem import Problem
from fieldfit.optimize.estimation import Estimation
from fieldfit.output.mathml import mathml
from fieldfit.output.page import plot_style, render, svg
from fieldfit.report import plots, text

_MOST_SOLUTIONS = 12


def fit_report(
    problem: Problem, result: Estimation, panels: Sequence[Panel], provenance: Mapping[str, Any]
) -> str:
    drawn: list[Solution] = []
    for experiment in internal(problem).experiments if result.status != "interrupted" else ():
        if len(drawn) <= _MOST_SOLUTIONS:
            drawn += solutions(problem, result, experiment)
    names = list(result.parameters)
    correlated = np.flatnonzero(np.isfinite(result.correlation.diagonal())).tolist()
    return render(
        "fit.html",
        "fieldfit.report",
        wording=text,
        result=result,
        problem=problem,
        provenance=provenance,
        equations=list(_equations(problem)),
        noise={name: _noise(series) for name, series in result.series.items()},
        loss=internal(problem).experiments[0].data.content.get("loss", "squares"),
        fits=[(panel, _drawn(plots.draw_fits, [panel], f"{panel.name}: data and fit")) for panel in panels],
        solutions=[
            _drawn(plots.draw_solution, s, f"{s.name} at the estimate") for s in drawn[:_MOST_SOLUTIONS]
        ],
        more_solutions=len(drawn) > _MOST_SOLUTIONS,
        history=_drawn(plots.draw_history, result, "The iterations"),
        correlation={names[i]: result.correlation[i, correlated].tolist() for i in correlated},
    )


def _drawn(draw: Callable[[Figure, Any], None], content: Any, description: str) -> Markup:
    with plot_style():
        figure = Figure((plots.WIDTH, plots.ROW))
        draw(figure, content)
    return svg(figure, description)


def _noise(series: Fitted) -> dict[str, Any]:
    low, high = series.noise.absolute.min(), series.noise.absolute.max()
    parts = [f"{low:.3g}" if low == high else f"{low:.3g} to {high:.3g}"] if high else []
    parts += [f"{100 * series.noise.relative:.3g}% of the value"] if series.noise.relative else []
    misfit = series.measured - series.fitted
    return {
        "count": len(misfit),
        "sigma": " and ".join(parts),
        "rms": float(np.sqrt(np.mean(misfit**2))),
        "largest": float(np.abs(misfit).max()),
        "squares": float(np.sum(series.weighted_residuals**2)),
    }


def _equations(problem: Problem) -> Iterator[tuple[str, list[tuple[Markup, str]]]]:
    """Groups of formulas as the user wrote them, each with a note on where it holds."""
    document, model = internal(problem).document, internal(problem).experiments[0].model

    def rows(content: Any, name: str = "", note: str = "") -> list[tuple[Markup, str]]:
        if isinstance(content, Mapping):  # by region
            return [row for key, e in content.items() for row in rows(e, name, f"{note} in {key}".strip())]
        if isinstance(content, list | tuple):
            return [row for each in content for row in rows(each, name, note)]
        return [(mathml(f"{name} = {content}" if name else content, model.coordinates), note)]

    def named(section: Mapping[str, Any], note: str = "") -> list[tuple[Markup, str]]:
        return [row for name, content in section.items() for row in rows(content, name, note)]

    def extent(box: Mapping[str, Any], note: str) -> list[tuple[Markup, str]]:
        return rows([f"{box[x][0]} <= {x} <= {box[x][1]}" for x in model.coordinates if x in box], note=note)

    regions = [row for name, box in document.get("regions", {}).items() for row in extent(box, name)]
    yield "Domain", extent(document.get("domain", {}), model.geometry) + regions
    for name, entry in {**document.get("fields", {}), **document.get("states", {})}.items():
        found = rows(entry["equation"], note=f"on {entry['on']}" if "on" in entry else "")
        start = f"at t = {model.t_start:g}"
        if model.unknowns[name].steady:
            found.append((Markup("{} is at its steady state").format(mathml(name)), start))
        else:
            found += rows(entry.get("initial", []), name, start)
        found += rows(entry.get("initial_rate", []), f"dt({name})", start)
        for key, place in (("boundary", "at {}"), ("interface", "where {} begins")):
            for side, condition in entry.get(key, {}).items():
                found += rows(condition, note=place.format(side))
        yield f"Equation for {name}", found
    yield "Definitions", named(document.get("definitions", {}))
    found = named(document.get("steady", {}))
    for name, entry in document.get("experiments", {}).items():
        found += named(entry.get("steady", {}), f"in {name}")
    yield "For the initial steady state", found
    found = []
    for event in document.get("events", []):
        found += named(
            event["set"], f"set when {event['when']}" if "when" in event else f"set at t = {event['time']}"
        )
    yield "Events", found
    found = []
    for name, entry in document.get("observables", {}).items():
        entry = entry if isinstance(entry, Mapping) else {"value": entry}
        found += rows(entry["value"], name, "mean since the last sample" if entry.get("average") else "")
    yield "Observables", found
    found = []
    for entry in document.get("constraints", {}).values():
        entry = entry if isinstance(entry, Mapping) else {"require": entry}
        found += rows(entry["require"], note=f"at t = {entry['times']}" if "times" in entry else "")
    yield "Constraints", found
    yield "Stops if", rows([c for c in document.get("stop", {}).values() if c is not False])
    yield "Derived", named(document.get("derived", {}))
    found = named(document.get("constants", {}))
    for name, entry in document.get("experiments", {}).items():
        found += named(entry.get("constants", {}), f"in {name}")
    yield "Constants", found
