"""Simulations whose solution is known."""

import numpy as np

from kinds import closed_forms, derived, features, switches
from kinds.case import Case
from kinds.model import Model
from kinds.rewriting import Rewriting, spans_of

FAMILIES = [
    ("scale", derived.lumped),
    ("scale", derived.transport),
    ("scale", closed_forms.seed),
    ("storage", closed_forms.stored_in_state),
    ("storage", closed_forms.stored_in_field),
    ("stiffness", derived.stiff_state),
    ("stiffness", derived.stiff_field),
    ("stiffness", closed_forms.nernst),
    ("forcing", closed_forms.pulse),
    ("forcing", closed_forms.train),
    ("powers", derived.power_from_zero),
    ("powers", closed_forms.power_to_zero),
    ("powers", closed_forms.porous),
    ("singular mass", derived.capacitors),
    ("oscillation", closed_forms.oscillation),
    *features.FAMILIES,
    ("events", switches.pile_up),
]
"""Each returns its observables at `model.times`, or a function of its parameters that does.

Successive seeds take them in turn.
"""


def draw(seed, plain=False):
    """With `plain` it is the same model, left well scaled."""
    kind, family = FAMILIES[seed % len(FAMILIES)]
    model = Model(np.random.default_rng([1, seed]))
    # There are few times, so that stopping at them would not lead an integrator to a pulse.
    model.times = np.union1d([0, 1], model.random.random(6))
    solution = family(model)
    curves, slopes = _with_slopes(solution, model.parameters) if callable(solution) else (solution, {})
    rewriting = Rewriting(model, spans_of(curves), plain)
    parameters = {name: scale(model.parameters[name]) for name, scale in rewriting.parameters.items()}
    return Case(
        kind,
        ", ".join([family.__name__, *model.notes, *rewriting.notes()]),
        rewriting.keys() | ({"parameters": parameters} if parameters else {}),
        {name: rewriting.observables[name](curve).tolist() for name, curve in curves.items()},
        rewriting.time(model.times).tolist(),
        {
            name: {p: (rewriting.observables[name].unit * slope).tolist() for p, slope in each.items()}
            for name, each in slopes.items()
        },
        model.refusal,
    )


def _with_slopes(solution, parameters):
    """The curves, and their derivatives by the parameters' logarithms. Both are unknown right at a switch."""
    curves = solution(**parameters)
    slopes = {name: {} for name in curves}
    for parameter, value in parameters.items():
        moved = [solution(**parameters | {parameter: value * (1 + h)}) for h in (-1e-4, -1e-6, 1e-6, 1e-4)]
        for name, curve in curves.items():
            before, slope, after = np.diff([each[name] for each in moved], axis=0) / [
                [99e-6],
                [2e-6],
                [99e-6],
            ]
            smooth = abs(after - before) < 0.01 * (np.nanmax(abs(slope)) + np.nanmax(abs(curve)))
            curves[name], slopes[name][parameter] = (
                np.where(smooth, curve, np.nan),
                np.where(smooth, slope, np.nan),
            )
    return curves, slopes
