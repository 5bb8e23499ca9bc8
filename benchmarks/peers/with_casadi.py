"""CVODES with forward sensitivities and a sparse Jacobian. No C compiler is used."""

import casadi

from benchmarks.peers.cases import ATOL, RTOL, Slices

_VARIANTS = {
    "bdf": {"linear_solver": "csparse", "second_order_correction": False},
    "adams": {"linear_multistep_method": "adams", "nonlinear_solver_iteration": "functional"},
}


def variants(case):
    return ["bdf"] if case.stiff else list(_VARIANTS)


def build(case, variant):
    m, count = Slices(case, casadi, casadi.vertcat), len(case.start)
    y, inputs = casadi.SX.sym("y", 2 * case.n), casadi.SX.sym("p", count + 1)

    def by_node(fields):
        return casadi.vec(casadi.horzcat(*fields).T)

    system = {"x": y, "p": inputs, "ode": by_node(case.rates(m, y[0::2], y[1::2], inputs, inputs[count]))}
    options = {"reltol": RTOL, "abstol": ATOL, "max_num_steps": 100_000, **_VARIANTS[variant]}
    p, parts = casadi.MX.sym("p", count), []
    state = by_node(case.initial(m, p))
    for begin, times, raining in case.spans():
        integrate = casadi.integrator("span", "cvodes", system, begin, times, options)
        states = integrate(x0=state, p=casadi.vertcat(p, raining))["xf"]
        state = states[:, -1]
        parts.append(states[[2 * node + field for field, node in case.probed], :])
    predictions = casadi.vec(casadi.horzcat(*parts).T)
    predict = casadi.Function("predict", [p], [predictions])
    jacobian = casadi.Function("jacobian", [p], [casadi.jacobian(predictions, p)])
    return (lambda p: predict(p).full().ravel()), (lambda p: jacobian(p).full())
