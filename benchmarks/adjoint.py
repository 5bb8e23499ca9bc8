"""What `adjoint` costs with many parameters: python benchmarks/adjoint.py [gradients] [fits] [memory]

The data are simulated, and the models' constants are our choice. Times are processor times, the least of
several runs. A gradient is all that one needs from nothing: the simulation, the track, and the sweep back.
A plain solve is a simulation without derivatives. It is timed twice: as a fit runs it, and with every
parameter fixed, so that the compiled model holds no derivative by a parameter at all.
The mismatch is that of w·(J v) and v·(Jᵀ w), relative.
"""

import sys
import time
import tracemalloc

import numpy as np

import fieldfit
from fieldfit.fitting.method import method_of
from fieldfit.fitting.objective import Objective

TIMES, PLACES = np.geomspace(0.004, 0.4, 20), np.linspace(0.025, 0.975, 20)
NOISE = 0.002
CASES = {  # the equation, and the range of the table's argument
    "conductivity K(x)": ("dt(u) = dx(K(x)*dx(u))", 1),
    "the same, nonlinear": ("dt(u) = dx(K(x)*exp(u)*dx(u))", 1),
    "boundary value K(t)": ("dt(u) = dx(dx(u))", 0.4),
    "source K(t)": ("dt(u) = dx(dx(u)) + K(t)*x", 0.4),
    "conductivity K(u)": ("dt(u) = dx(K(u)*dx(u))", 1),
}


def truth(x):
    return 1 + 0.5 * np.sin(2 * np.pi * x) + 0.3 * x


def slab(case="conductivity K(x)", count=200, points=201, y=None, measured=0.0):
    equation, end = CASES[case]
    ends = {"x_min": "u = K(t)" if "boundary" in case else "u = 1", "x_max": "u = 0"}
    t, x = (each.ravel() for each in np.meshgrid(TIMES, PLACES, indexing="ij"))
    table = {
        "x": {"from": 0, "to": end, "points": count},
        "y": {"start": truth(np.linspace(0, 1, count)).tolist(), "min": 0.01} | (y or {}),
        "smoothness": {"order": 2, "sigma": 10},
    }
    return fieldfit.Problem(
        tables={"K": table},
        domain={"x": [0, 1]},
        fields={"u": {"equation": equation, "initial": 0, "boundary": ends}},
        observables={"level": {"value": "u", "sigma": NOISE}},
        data={"values": {"t": t, "x": x, "level": measured + 0 * t}},
        method={"discretizer": {"points": points}},
    )


def compiled(problem, sensitivity="adjoint"):
    problem = problem.changed(method={"sensitivity": sensitivity})
    objective = Objective(problem, method_of(problem))
    return objective, np.array([problem.parameters[name].start for name in objective.free])


def seconds(function, runs=15):
    function()
    times = []
    while len(times) < runs and sum(times) < 1.5:
        began = time.process_time()
        function()
        times.append(time.process_time() - began)
    return min(times)


def gradient_row(case, count, points):
    problem = slab(case, count, points)
    objective, start = compiled(problem)
    fixed, none = compiled(slab(case, count, points, {"fixed": True}))
    internal, _ = compiled(problem, "internal")
    residuals, products = objective(start, False).residuals, objective.products(start)
    v = np.random.default_rng(0).normal(size=count)
    forward, backward = residuals @ products.times(v), v @ products.transposed_times(residuals)
    plain, bare = seconds(lambda: objective(start, False)), seconds(lambda: fixed(none, False))
    gradient = seconds(lambda: objective.products(start).transposed_times(residuals))
    product, jacobian = seconds(lambda: products.times(v)), seconds(lambda: internal(start, True), 2)
    ratios = (gradient / plain, gradient / bare, product / plain, jacobian / plain)
    cells = [case, count, points, f"{1e3 * plain:.1f}", *(f"{ratio:.1f}" for ratio in ratios)]
    return [*cells, f"{abs(forward / backward - 1):.0e}"]


def gradients():
    yield (
        "table",
        "values",
        "grid",
        "plain, ms",
        "gradient",
        "with all fixed",
        "J v",
        "`internal`",
        "mismatch",
    )
    for case in CASES:
        yield gradient_row(case, 50 if "K(u)" in case else 200, 201)
    for count, points in ((20, 201), (200, 1001), (1000, 1001)):
        yield gradient_row("conductivity K(x)", count, points)


def fits():
    yield (
        "values",
        "grid",
        "solver and provider",
        "seconds, with set-up",
        "iterations",
        "products",
        "objective",
        "error",
    )
    exact, start = compiled(slab(count=400, points=1601, y={"fixed": True}))
    measured = exact.fitted(exact(start, False).residuals)
    measured += np.random.default_rng(0).normal(0, NOISE, measured.size)
    fieldfit.fit(slab(count=5, measured=measured), solver="newton-cgne", sensitivity="adjoint")  # loads code
    for count, points in ((20, 201), (200, 201), (1000, 1001)):
        problem = slab(count=count, points=points, y={"start": 1}, measured=measured)
        for solver, provider in (("newton-cgne", "adjoint"), ("ggn", "internal")):
            began = time.process_time()
            result = fieldfit.fit(problem, solver=solver, sensitivity=provider, numerical_error=False)
            spent = time.process_time() - began
            assert result.converged, result.message
            error = np.array(list(result.values.values())) - truth(np.linspace(0, 1, count))
            work = result.counts["iterations"], result.counts.get("products", "")
            quality = f"{result.objective:.3f}", f"{np.sqrt(np.mean(error**2)):.3f}"
            yield count, points, f"`{solver}`, `{provider}`", f"{spent:.2f}", *work, *quality


def memory():
    yield "megabytes", "peak, MB", "gradient, in plain solves"
    problem = slab(points=10_001)
    for megabytes in (256, 32, 8):
        objective, start = compiled(problem, {"name": "adjoint", "megabytes": megabytes})
        residuals = objective(start, False).residuals

        def gradient(objective=objective, start=start, residuals=residuals):
            return objective.products(start).transposed_times(residuals)

        ratio = seconds(gradient, 2) / seconds(lambda o=objective, x=start: o(x, False), 3)
        tracemalloc.start()
        gradient()
        yield megabytes, f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f}", f"{ratio:.1f}"
        tracemalloc.stop()


if __name__ == "__main__":
    tables = {table.__name__: table for table in (gradients, fits, memory)}
    if not set(sys.argv[1:]) <= tables.keys():
        sys.exit(__doc__)
    for name in sys.argv[1:] or tables:
        for number, cells in enumerate(tables[name]()):
            print("| " + " | ".join(map(str, cells)) + " |", flush=True)
            if not number:
                print("|---" * len(cells) + "|")
        print()
