"""The course of an identification, from a case to its result."""

import os
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fieldfit.base.arrays import Array
from fieldfit.base.errors import InputError, suggest
from fieldfit.base.section import Section
from fieldfit.identify import diagnostics, selection
from fieldfit.identify.case import Case, Trial, read_case
from fieldfit.identify.catalogue import locate_case
from fieldfit.identify.cgne import Step
from fieldfit.identify.elements import Elements
from fieldfit.identify.experiment import Experiment, simulated
from fieldfit.identify.fields import reconstruct
from fieldfit.identify.fits import Field
from fieldfit.identify.physics import Law
from fieldfit.identify.record import Record
from fieldfit.identify.result import Identification
from fieldfit.identify.stages import Stages
from fieldfit.model.documents import merge_documents
from fieldfit.model.inheritance import read_document, resolve_extends
from fieldfit.output.folder import OutputFolder


def identify(
    case: str | os.PathLike[str] | Mapping[str, Any],
    *,
    data: Any = None,
    changes: Mapping[str, Any] | None = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Callable[[str], None] | None = None,
) -> Identification:
    """Find the transport coefficient in measurements, and the law that describes it best.

    Args:
        case: A case file, the name of a built-in case, or a dict with the content of a file.
        data: In place of the case's own: a path, a dict of arrays as in an NPZ file, or a long DataFrame.
        changes: Tables that override the case key by key, such as `{"method": {"theta": 0.5}}`.
        out: The folder for the stages, the result, the report and the fields.
        resume: Reuse the stages in `out` whose input is unchanged.
        overwrite: Replace what `out` holds.
        progress: Is shown a line of text as the work goes on.
    """
    began, folder = time.perf_counter(), OutputFolder.of(out, resume, overwrite)
    show = progress or (lambda text: None)
    stages = Stages(folder, show)
    show("reading")
    experiment = _experiment(load_case(case, data, changes), stages)
    setup = time.perf_counter() - began
    found = _identify(experiment, stages)
    found.seconds.update(stages.seconds, setup=setup, fit=time.perf_counter() - began - setup)
    if folder:
        from fieldfit.identify.output import save

        show("writing")
        save(found, experiment.case, folder)
    return found


def load_case(
    case: str | os.PathLike[str] | Mapping[str, Any],
    data: Any = None,
    changes: Mapping[str, Any] | None = None,
) -> Case:
    if isinstance(case, Mapping):
        file, document = None, resolve_extends(case, None)
    else:
        file = locate_case(case)
        document = read_document(file)
    document = merge_documents(document, changes or {})
    if data is not None:
        kept = Section(document, "", file).section("data").content
        document["data"] = {key: value for key, value in kept.items() if key not in ("file", "simulate")}
    if isinstance(data, str | os.PathLike):
        document["data"]["file"], data = str(Path(data).absolute()), None
    return read_case(document, file, data)


def assignments(case: str, values: Mapping[str, float]) -> dict[str, Any]:
    """The changes that set these constants and start values."""
    root = Section(read_document(locate_case(case)))
    constants, parameters = root.section("constants"), root.section("parameters")
    for name in values.keys() - {*constants, *parameters}:
        raise InputError(
            f"there is no constant or parameter '{name}'. {suggest(name, [*constants, *parameters])}", "--set"
        )
    return {
        section.path: {n: values[n] for n in values if n in section} for section in (constants, parameters)
    }


def _experiment(case: Case, stages: Stages) -> Experiment:
    elements, record = Elements(case.domain, case.physics), case.data
    if isinstance(trial := record, Trial):
        values = stages.run("data", case.digest, lambda _: {"u": simulated(case, trial)})["u"]
        record = Record(case.coordinates, trial.times[1:], case.domain.points, values)
    assert isinstance(record, Record)
    return Experiment(case, record, elements)


def _identify(experiment: Experiment, stages: Stages) -> Identification:
    case, transport, molecular = experiment.case, experiment.transport, experiment.case.physics.molecular
    steps = reconstruct(experiment, stages)
    first, corrected = steps.coefficient["coefficient"], steps.correction["coefficient"]
    states = steps.correction["states"]
    rough = selection.regressions(
        case, stages, "regression", Field.of(experiment, first, steps.source["states"], steps.levels), {}
    )
    better = selection.regressions(
        case, stages, "reregression", Field.of(experiment, corrected, states, steps.levels), rough
    )
    candidates, errors = selection.final_fits(experiment.subdivided(case.settings.substeps), stages, better)
    best = candidates[0]

    def tabulated(law: Law, values: Mapping[str, float]) -> Array:
        return np.array(law(values, case.domain.points, transport.moments[:, None], transport.means(states)))

    fields = {
        "state": states,
        "source": steps.source["source"],
        "coefficient": first - molecular,
        "corrected": corrected - molecular,
        "law": tabulated(next(law for law in case.laws if law.name == best.name), best.fit.values),
    }
    figures: dict[str, dict[str, Any]] = {
        name: {"iterations": int(step["iterations"]), "misfit": float(step["misfit"])}
        for name, step in (("source", steps.source), ("coefficient", steps.coefficient))
    }
    history = [
        Step(misfit, int(count), length) for misfit, count, length in steps.correction["history"].tolist()
    ]
    figures["correction"] = {
        "iterations": sum(step.iterations for step in history),
        "misfit": history[-1].misfit,
        "newton": [step._asdict() for step in history],
    }
    figures["coefficient"]["candidates"] = selection.ranking(case, rough)
    figures["correction"]["candidates"] = selection.ranking(case, better)
    figures["fit"] = {"iterations": best.fit.counts.get("iterations", 0)}
    if isinstance(case.data, Trial):
        truth = fields["true"] = tabulated(case.data.coefficient, {})
        for stage, name in (("coefficient", "coefficient"), ("correction", "corrected"), ("fit", "law")):
            squares = ((fields[name] - truth) ** 2).mean(axis=0)
            figures[stage]["error"] = float(np.average(squares, weights=experiment.elements.volumes) ** 0.5)
    return Identification(
        name=case.name,
        candidates=candidates,
        measurements=experiment.measured.size,
        noise=case.noise,
        stages=figures,
        warnings=[
            *case.warnings,
            *diagnostics.about_laws(experiment, candidates, errors, molecular + fields["law"]),
            *diagnostics.about_fields(experiment, steps),
        ],
        method=vars(case.settings) | {"solver": case.settings.solver.to_dict()},
        seconds={},
        resumed=stages.resumed,
        points=case.domain.points,
        cells=case.domain.cells,
        times=transport.times[1:],
        fields=fields,
    )
