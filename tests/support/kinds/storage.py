"""Stored quantities that rise steeply with the unknown u."""

from dataclasses import dataclass

import numpy as np

from kinds.model import Model

MELTING = {
    "ramp": "u + capacity*min(1, max(0, u/w))",
    "tanh": "u + capacity*(1 + tanh(u/w))/2",
    "where": "where(u < 0, u, where(u < w, u + capacity*u/w, u + capacity))",
}
SORPTION = {"Langmuir": "u + capacity*u/(w + u)", "Freundlich": "u + capacity*max(u, 0)^n"}


@dataclass(frozen=True)
class Storage:
    model: Model
    text: str
    low: float
    high: float
    """The steep part lies between the two."""
    detail: float

    def __call__(self, u):
        return self.model.value(self.text, u=np.asarray(u, dtype=float))

    def inverse(self, stored):
        """By bisection, which no steepness can mislead."""
        low, high = np.full_like(stored, self.low), np.full_like(stored, self.high)
        for _ in range(60):
            middle = (low + high) / 2
            below = self(middle) < stored
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        return low


def draw_storage(model):
    law = model.choose(*MELTING, *SORPTION, "van Genuchten")
    if law == "van Genuchten":
        model.constant("capacity", 1)
        model.constant("elastic", 0.01, 0.1)
        model.constant("n", 1.3, 4)
        text = "elastic*u + (1 + (max(-u, 0)/w)^n)^(1/n - 1)"
        return Storage(model, text, -1.0, 0.5, model.constant("w", 0.01, 0.3))
    model.constant("capacity", 0.5, 20)
    if law == "Freundlich":
        model.constant("n", 0.3, 0.9)
        return Storage(model, SORPTION[law], model.pick([0.0, 1e-6]), 1.0, 0)
    width = model.constant("w", 1e-5, 0.1)
    model.notes.append(f"w={width:.0e}")
    model.briefest = width * 1e-3  # a front crosses the steep part of one cell in about this time
    if law == "Langmuir":
        return Storage(model, SORPTION[law], 0.0, 1.0, 0)
    return Storage(model, MELTING[law], -model.between(0.3, 1), 0.5, width)
