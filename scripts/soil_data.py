"""Write the simulated data of the worked soil examples.

    python scripts/soil_data.py [NAME ...]

Dienes (2000) prints none of its data, so each example gets data simulated at the thesis's true values or
estimates. They come from a grid four times as fine as the fit's, so that a fit cannot profit from sharing the
grid's error.
"""

import sys

import numpy as np
from simulated_data import Truth, measured, write

import fieldfit

SEED = 2000

COLUMN = {"n": 1.2, "alpha": 0.0102, "Ks": 10}
HOURS, DEPTHS = np.arange(1, 12), [2.0, 7.0, 12.0, 17.0]
FIELD = {"n": 1.262, "alpha": 0.0324, "Ks": 20.92}
FIELD_HOURS = (np.arange(46 * 24 + 1) / 24).round(4)  # in days
TRUTHS = {
    "example_2_1_1": Truth(COLUMN, ["psi"], HOURS, DEPTHS),
    "example_5_1_1": Truth(COLUMN, ["psi", "theta"], HOURS, DEPTHS, relative_sigma=0.01),
    "example_5_1_2": Truth(
        {"Vmax": 0.2, "Km": 1, "b": 10, "Dm": 5}, ["resident"], HOURS, DEPTHS, 1e-4, relative_sigma=0.01
    ),
    "example_5_2": Truth(
        {"n1": 1.507, "alpha1": 0.0249, "Ks1": 17.46, "n2": 1.25, "alpha2": 0.0194, "Ks2": 14.07},
        ["psi", "theta"],
        np.arange(1, 25),
        [0.5, 7.5, 15, 22.5, 25.5, 32.5],
        relative_sigma=0.01,
    ),
    "example_5_3": Truth({**FIELD, "probe": 12}, ["middle"], FIELD_HOURS[1:], sigma=0.0005, points=161),
    "example_5_4_1": Truth(
        {"v": 1.387, "D": 1.646, "c_start": 20.98}, ["sample"], np.arange(1, 81) / 2, sigma=0.005, points=1501
    ),
    "example_5_4_2": Truth(
        {"D": 1.582, "c_start": 12.99, "Kl": 2.155, "s_max": 0.128},
        ["sample"],
        np.arange(1, 161) / 2,
        sigma=0.001,
        points=1876,  # five times as fine, for a cell to end at z = 0.4 again
    ),
    "example_5_5": Truth(
        {"Kd1": 1.18, "Kd2": 0.96, "k_to1": 0.0089, "k_to2": 0.00605, "k_rest": 0.23}
        | {"k1": 0.00537, "k2": 0.0134, "dispersivity": 14.4},
        ["sample", "sample1", "sample2"],
        [14, 28, 42, 56, 70, 98],
        sigma=1e-6,
        relative_sigma=0.05,
    ),
}


def write_probes() -> None:
    """The boundary values of example 5.3: hourly water contents at 12 and 20 cm.

    After a dry week, showers of four hours fall on random days, and 1 mm a day evaporates between them.
    The 8 cm between the probes settle within hours, so daily readings would not show its conductivity.
    """
    random, days = np.random.default_rng(SEED), np.arange(47)
    depths = np.where((random.random(days.size) < 0.4) & (days > 6), random.exponential(1.2, days.size), 0)
    changes = np.ravel([days, days + 4 / 24], "F")
    rain = np.ravel([np.minimum(6 * depths, 18), 0 * depths], "F")  # below Ks, so that none runs off
    rain = np.where(rain > 0, rain, np.where(changes > 8, -0.1, 0))
    site = fieldfit.Problem(
        extends="soil/water_content",
        constants={**FIELD, "theta_r": 0.03, "theta_s": 0.334},
        tables={"showers": {"kind": "step", "x": changes.tolist(), "y": rain.tolist()}},
        definitions={"rain": "showers(t)"},
        fields={"water": {"initial": 0.17}},
        observables={"upper": "at(theta, 12)", "lower": "at(theta, 20)"},
    )
    found = fieldfit.simulate(site, FIELD_HOURS, points=401, numerical_error=False).observables
    write(
        "soil/example_5_3_probes",
        {"t": FIELD_HOURS, **{name: found[name].round(4) for name in ("upper", "lower")}},
    )


if __name__ == "__main__":
    for example in sys.argv[1:] or TRUTHS:
        if example == "example_5_3":
            write_probes()
        name = f"soil/{example}"
        write(name, measured(name, TRUTHS[example], np.random.default_rng(SEED), rtol=1e-9))
