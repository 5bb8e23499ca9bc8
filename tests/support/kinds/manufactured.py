"""Simulations whose solution is known."""

import numpy as np

from kinds import closed_forms, derived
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
]
"""Each returns its observables at `model.times`. Successive seeds take them in turn."""


def draw(seed, plain=False):
    """With `plain` it is the same model, left well scaled."""
    kind, family = FAMILIES[seed % len(FAMILIES)]
    model = Model(np.random.default_rng([1, seed]))
    # There are few times, so that stopping at them would not lead an integrator to a pulse.
    model.times = np.union1d([0, 1], model.random.random(6))
    curves = family(model)
    rewriting = Rewriting(model, spans_of(curves), plain)
    return Case(
        kind,
        ", ".join([family.__name__, *model.notes, *rewriting.notes()]),
        rewriting.keys(),
        {name: rewriting.observables[name](curve).tolist() for name, curve in curves.items()},
        rewriting.time(model.times).tolist(),
    )
