"""Soil problems for the tests, and exact solutions of transport under steady flow."""

import numpy as np
from problems import problem
from scipy.special import erfc, erfcx

import fieldfit

LOAM = {"theta_r": 0.078, "theta_s": 0.43, "alpha": 0.036, "n": 1.56, "Ks": 25}
SOILS = {
    "loam": LOAM,
    "sand": {"theta_r": 0.045, "theta_s": 0.43, "alpha": 0.145, "n": 2.68, "Ks": 713},
    "clay": {"theta_r": 0.068, "theta_s": 0.38, "alpha": 0.008, "n": 1.09, "Ks": 4.8},
}
BALANCE = """
states.gained = { equation = "dt(gained) = at(q, 0) - at(q, L) - integral(uptake)", initial = 0 }
observables.gained = "gained"
"""
STORM = 'constants.L = 30\ndefinitions.rain = "where(t < 30/Ks, 2*Ks, -0.5)"\n'
EVERYTHING = "freundlich kinetic_sorption mobile_immobile michaelis_menten two_metabolites"
COLUMN = {"n": 1.2, "alpha": 0.0102, "Ks": 10}
# The true values or estimates of Dienes (2000), at which the data are simulated.
TRUTHS = {
    "5_1_1": COLUMN,
    "5_1_2": {"Vmax": 0.2, "Km": 1, "b": 10, "Dm": 5},
    "5_2": {"n1": 1.507, "alpha1": 0.0249, "Ks1": 17.46, "n2": 1.25, "alpha2": 0.0194, "Ks2": 14.07},
    "5_3": {"n": 1.262, "alpha": 0.0324, "Ks": 20.92, "probe": 12},
    "5_4_1": {"v": 1.387, "D": 1.646, "c_start": 20.98},
    "5_4_2": {"D": 1.582, "c_start": 12.99, "Kl": 2.155, "s_max": 0.128},
    "5_5": {"Kd1": 1.18, "Kd2": 0.96, "k_to1": 0.0089, "k_to2": 0.00605, "k_rest": 0.23}
    | {"k1": 0.00537, "k2": 0.0134, "dispersivity": 14.4},
}


def soil(files, text=""):
    """The problem that extends these built-in files, given as in "richards seepage"."""
    return problem(f"extends = {[f'soil/{name}' for name in files.split()]}\n{text}")


def observed(model, times, parameters=None, **options):
    return fieldfit.simulate(model, times, parameters, numerical_error=False, **options).observables


def assert_sensitivities(model, times, names, tolerance=1e-3, **own):
    """The sensitivities, with their `own` options, equal central differences relative to their size."""
    options = {"points": 21, "rtol": 1e-10, "atol": 1e-12}
    exact = fieldfit.simulate(
        model, times, sensitivities=True, numerical_error=False, **(options | own)
    ).sensitivities
    for key, parameter in model.parameters.items():
        step = 1e-3 * parameter.start
        up, down = (observed(model, times, {key: parameter.start + d}, **options) for d in (step, -step))
        for name in names:
            difference = (up[name] - down[name]) / (2 * step)
            size = np.abs(difference).max()
            assert size * parameter.start > 1e-5, f"{key} has no effect on {name}"
            assert np.abs(exact[name][key] - difference).max() < tolerance * size, f"{name} by {key}"


def flood(file, texture):
    """From the wilting point or from theta_r through saturation and back. The storm erases the start."""
    start = {"richards": -15000, "water_content": '"theta_r"'}[file]
    model = soil(f"{file} atmosphere seepage", f"{STORM}{BALANCE}fields.water.initial = {start}")
    model = model.changed(constants=SOILS[texture]).changed(parameters={"n": {}})
    times = np.array([0, 29, 31, 100]) / SOILS[texture]["Ks"]
    return fieldfit.simulate(model, times, sensitivities=True, points=31, numerical_error=False)


def solute_gap(flow):
    """What is missing of the solute that came in, with every process at work."""
    text = """
    constants = { L = 30, k = 0.05, k_sorbed = 0.02, f_mobile = 0.6, f_instant = 0.5 }
    definitions.rain = "where(t < 6, 3, -0.01)"
    states.gone = { equation = "dt(gone) = at(J + J1 + J2, L) + integral(loss2)", initial = 0 }
    observables.gone = "gone"
    """
    found = observed(soil(f"{EVERYTHING} {flow}", text), [1, 3, 5, 10], points=61)
    parts = np.array([found[name] for name in ("mass", "mass1", "mass2", "gone")])
    assert parts[:, -1].min() > 0.01
    return np.abs(parts.sum(axis=0) - [3, 6, 6, 6]).max()


def step_response(z, t, R):
    """Equation A.4 of Dienes (2000) for v = D = 1: the resident concentration below a flux inlet."""
    spread = 2 * np.sqrt(R * t)
    behind, ahead = (R * z - t) / spread, (R * z + t) / spread
    return erfc(behind) / 2 + np.exp(-(behind**2)) * (
        np.sqrt(t / (np.pi * R)) - (1 + z + t / R) * erfcx(ahead) / 2
    )


def appendix_error(R=1, **options):
    times = np.array([[2.5], [5], [10], [15], [20]])
    model = soil("transport", "constants = { L = 60, rain = 1, theta = 1, D = 1, pulse = 0.5, rho = 1 }")
    result = fieldfit.simulate(
        model, times.ravel(), {"Kd": R - 1}, rtol=1e-10, atol=1e-12, numerical_error=False, **options
    )
    z = result.positions["resident"]["z"]
    exact = step_response(z, times, R) - step_response(z, times - 0.5, R)
    return np.abs(result.observables["resident"] - exact).max()


def inverse_laplace(transform, times, terms=32):
    """The fixed Talbot rule of Abate and Valkó (2004)."""
    angle = np.pi * np.arange(1, terms) / terms
    cot = 1 / np.tan(angle)
    path = np.append(1, angle * (cot + 1j))
    weights = np.append(0.5, 1 + 1j * (angle + (angle * cot - 1) * cot))
    radii = 0.4 * terms / np.asarray(times, dtype=float)
    sums = [(weights * np.exp(0.4 * terms * path) * transform(r * path)).real.sum() for r in radii]
    return radii * sums / terms


def passed(uptake, q, dispersion, z):
    """The transform of the flux concentration at z over the inlet's, if dispersion c'' - q c' = uptake c."""
    return np.exp(z * (q - np.sqrt(q**2 + 4 * dispersion * uptake)) / (2 * dispersion))
