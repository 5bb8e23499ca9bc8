"""PyBaMM's IDAKLU, with forward sensitivities and only the probes as outputs."""

import os

os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"

import numpy as np
import pybamm
from scipy import sparse

from benchmarks.peers.cases import ATOL, RTOL


class _Matrices:
    """The array operations as sparse matrices, since PyBaMM's own finite volumes are centred on cells."""

    sqrt, exp, tanh = map(staticmethod, (pybamm.sqrt, pybamm.exp, pybamm.tanh))

    def __init__(self, case):
        self.case, self.x = case, pybamm.Vector(case.x, domain="line")
        self.unit = sparse.eye_array(case.n, format="csr")
        self.difference = self.unit[1:] - self.unit[:-1]

    def times(self, matrix, v):
        return pybamm.Matrix(sparse.csr_matrix(matrix)) @ v

    def full(self, value):
        return pybamm.Scalar(value)

    def mean(self, v):
        return self.times(abs(self.difference) / 2, v)

    def slope(self, v):
        return self.times(self.difference / self.case.h, v)

    def last(self, v):
        return self.times(self.unit[-1:], v)

    def inflow(self, first, inner, last):
        scale = sparse.diags_array(1 / self.case.widths, format="csr")
        entering, leaving = (pybamm.Vector(scale[[end]].toarray().ravel(), domain="line") for end in (0, -1))
        return self.times(scale @ self.difference.T, inner) + entering * first - leaving * last


def variants(case):
    return ["idaklu"]


def build(case, variant):
    m, model = _Matrices(case), pybamm.BaseModel()
    names = [f"p{i}" for i in range(len(case.start))]
    p = [pybamm.InputParameter(name) for name in names]
    x = pybamm.SpatialVariable("x", "line")
    mesh = pybamm.Mesh({"line": {x: {"min": 0, "max": 1}}}, {"line": pybamm.Uniform1DSubMesh}, {x: case.n})
    grid = pybamm.Discretisation(mesh, {"line": pybamm.FiniteVolume()})
    fields = [pybamm.Variable(name, "line") for name in ("a", "b")]
    grid.set_variable_slices(fields)
    a, b = map(grid.process_symbol, fields)
    raining = pybamm.t <= case.breaks[1]
    model.rhs = dict(zip(fields, case.rates(m, a, b, p, raining), strict=True))
    model.initial_conditions = dict(zip(fields, case.initial(m, p), strict=True))
    probes = [pybamm.Index((a, b)[field], node) for field, node in case.probed]
    model.variables = {f"y{i}": probe for i, probe in enumerate(probes)}
    outputs = list(model.variables)
    grid.process_model(model)

    def runner(derivatives):
        solver = pybamm.IDAKLUSolver(rtol=RTOL, atol=ATOL, output_variables=outputs)
        own = model.new_copy()

        def run(values):
            inputs = dict(zip(names, values, strict=True))
            ends = [0, case.times[-1]]
            solution = solver.solve(
                own, ends, inputs=inputs, t_interp=case.times, calculate_sensitivities=derivatives
            )
            at = np.abs(solution.t[:, None] - case.times).argmin(axis=0)
            if not derivatives:
                return np.concatenate([np.ravel(solution[y].entries)[at] for y in outputs])
            return np.block(
                [[np.reshape(solution[y].sensitivities[q], (-1, 1))[at] for q in names] for y in outputs]
            )

        run(case.start)  # the first call compiles
        return run

    return runner(False), runner(True)
