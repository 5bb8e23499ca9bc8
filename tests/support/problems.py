"""Small problems written as TOML in a test, and the checks that many tests make of them."""

import tomllib

import numpy as np

import fieldfit

TIGHT = {"rtol": 1e-10, "atol": 1e-12}


def problem(text):
    return fieldfit.Problem(**tomllib.loads(text))


def values(model, times, **options):
    """The observables, as an array with a row for each."""
    return np.array(
        list(fieldfit.simulate(model, times, numerical_error=False, **TIGHT | options).observables.values())
    )


def observed_order(model, times, exact, grids=(11, 21, 41), **options):
    """The slope of the error over the last refinement, and the last error."""
    errors = [np.abs(values(model, times, points=n, **options) - exact).max() for n in grids]
    return np.log(errors[-2] / errors[-1]) / np.log((grids[-1] - 1) / (grids[-2] - 1)), errors[-1]


def assert_sensitivities_equal_differences(model, times, tolerance=2e-5, **options):
    exact = fieldfit.simulate(
        model, times, sensitivities=True, numerical_error=False, **TIGHT | options
    ).sensitivities
    for name, parameter in model.parameters.items():
        step = 5e-4 * (abs(parameter.start) or 1)
        up, down = (
            values(model, times, parameters={name: parameter.start + d}, **options) for d in (step, -step)
        )
        differences = (up - down) / (2 * step)
        assert np.abs(differences).max() > 1e-4, f"{name} has no effect, so this would test nothing"
        computed = np.array([each[name] for each in exact.values()])
        error = np.abs(computed - differences).max() / max(1, np.abs(differences).max())
        assert error < tolerance, f"{name}: {computed} against {differences}"
