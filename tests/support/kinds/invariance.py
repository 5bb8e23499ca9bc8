"""Fits whose estimates, standard errors and findings must not depend on how the problem is written."""

from contextlib import suppress

import numpy as np

from kinds import features, fitted, language
from kinds.case import Case
from kinds.estimates import reference_fit, unremarkable_noise
from kinds.model import Model
from kinds.rewriting import Rewriting, spans_of

FAMILIES = [
    ("scale", fitted.relaxation),
    ("scale", fitted.chain),
    ("scale", fitted.seed),
    ("scale", fitted.diffusion),
    ("storage", fitted.exchange),
    ("stiffness", fitted.trap),
    ("stiffness", fitted.nernst),
    ("stiffness", fitted.sweep),
    ("forcing", fitted.pulse),
    ("forcing", fitted.train),
    ("forcing", fitted.rectifier),
    ("powers", fitted.order),
    ("powers", fitted.porous),
    ("singular mass", fitted.capacitor),
    ("oscillation", fitted.oscillation),
    *features.FAMILIES,
    ("language", language.variables),
]
"""Successive seeds take them in turn."""
ROWS = 40
NOISE = 0.02
"""Over an observable's range. It keeps the error of the default grid far below the standard errors."""


def draw(seed, plain=False):
    """With `plain` it is the same model with the same data, left well scaled."""
    kind, family = FAMILIES[seed % len(FAMILIES)]
    random = np.random.default_rng([2, seed])
    for _ in range(100):
        model = Model(random, times=(np.arange(ROWS) + random.uniform(0.2, 1, ROWS)) / ROWS)
        model.notes.append(family.__name__)
        solution = family(model)
        with suppress(ValueError):  # the reference fit has left the range of the closed form
            if case := _case(kind, model, solution, plain):
                return case
    raise RuntimeError(f"The data of {family.__name__} never determine its parameters.")


def _case(kind, model, solution, plain):
    truth = np.array(list(model.parameters.values()))
    start = truth * np.exp(model.reach * model.random.uniform(-1, 1, truth.size))
    exact = {name: curve for name, curve in solution(**model.parameters).items() if name in model.observables}
    spans = spans_of(exact)
    sigmas = {name: NOISE * span for name, span in spans.items()}
    data = {name: y + sigmas[name] * unremarkable_noise(model.random, y) for name, y in exact.items()}

    def residuals(values):
        curves = solution(**dict(zip(model.parameters, values, strict=True)))
        return np.concatenate([(curves[name] - data[name]) / sigmas[name] for name in data])

    if not (found := reference_fit(residuals, truth, start)):
        return None
    rewriting = Rewriting(model, spans, plain)
    keys, reference = rewriting.keys() | {"parameters": {}}, {}
    bounded = model.chance()
    for (name, scale), *values in zip(rewriting.parameters.items(), start, *found, strict=True):
        first, estimate, error = (float(scale(value)) for value in values)
        keys["parameters"][name] = {"start": first} | ({"min": first / 1000} if bounded else {})
        reference[name] = estimate, error
    if len(data) > 1 or model.chance():  # a single observable needs no weight
        for name, scale in rewriting.observables.items():
            keys["observables"][name]["sigma"] = float(scale.unit * sigmas[name])
    columns = {"t": rewriting.time(model.times)} | {n: rewriting.observables[n](y) for n, y in data.items()}
    columns |= {name: rewriting.variables[name](values) for name, values in model.variables.items()}
    # An average runs from the time before, which a split would change.
    keys |= _experiments(model, columns, split=not plain and model.chance(0.3) and not model.averaged)
    return Case(kind, ", ".join(model.notes + rewriting.notes()), keys, reference)


def _experiments(model, columns, split):
    def rows(part):
        values = {name: column[part].tolist() for name, column in columns.items()}
        return {"values": values} | ({"variables": list(model.variables)} if model.variables else {})

    if not split:
        return {"data": rows(slice(None))}
    model.notes.append("split")
    return {"experiments": {"early": rows(slice(ROWS // 2)), "late": rows(slice(ROWS // 2, None))}}
