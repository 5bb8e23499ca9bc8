"""Internal sensitivities for a few directions at a time: more simulations, each in less memory."""

from dataclasses import replace

import numpy as np

from fieldfit.core import Failure


class InGroups:
    def __init__(self, options):
        self.size = options.size

    def predict(self, simulation, integrator, parameters, directions):
        columns = []
        for first in range(0, directions.shape[1], self.size):
            prediction = simulation.run(integrator, parameters, directions[:, first : first + self.size])
            if isinstance(prediction, Failure):
                return prediction
            columns.append(prediction.derivatives)
        return replace(prediction, derivatives=np.hstack(columns))

    def accuracy(self, integrator):
        return 10 * integrator.rtol
