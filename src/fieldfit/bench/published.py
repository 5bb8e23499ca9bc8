"""Tables 1, 3 and 4 of K. Schittkowski, Parameter estimation in one-dimensional time-dependent partial
differential equations (1997), and the plugins that correspond to its codes.
"""

SOLVERS = {"DFNLP": "sqp", "DN2GB": "nl2sol", "NLSNIP": "ggn", "DSLMDF": "direct-search"}
INTEGRATORS = {
    "RADAU5": "radau",
    "SDIRK4": "sdirk",
    "SEULEX": "limex",
    "DOPRI5": "dopri5",
    "DOP853": "dop853",
    "ODEX": "odex",
}

# fmt: off
TABLE_1 = {
    "DFNLP": [(10, 8, 5397), (10, 8, 9949), (10, 8, 8365), (10, 8, 11888), (11, 9, 17971), (11, 9, 26106)],
    "DN2GB": [(9, 8, 5307), (35, 11, 19304), (11, 10, 10186), (12, 11, 16410), (13, 11, 23986),
              (44, 14, 80404)],
    "NLSNIP": [(8, 7, 4847), (8, 7, 8851), (8, 7, 7390), (8, 7, 10276), (8, 7, 14344), (9, 8, 27692)],
    "DSLMDF": [(33, 3, 7722), (33, 3, 14160), (33, 3, 11603), (33, 3, 15450), (33, 3, 21488), (33, 3, 30885)],
}
"""The heat equation: evaluations, gradients and right-hand sides, in the order of INTEGRATORS."""

_SOLVER, _INTEGRATOR = "solver failed", "integrator failed"
TABLE_3: dict[str, list[str | tuple[float, int | None, int | None]]] = {
    "heat": [(2.1e-7, 10, 8), (1.6e-7, 9, 8), (1.6e-7, 8, 7), (1.6e-7, 33, 3)],
    "richards": [(0.0058, None, None), _INTEGRATOR, _INTEGRATOR, _INTEGRATOR],
    "g_water": [(0.014, 21, 4), (0.017, 60, 22), (0.015, 22, 4), (0.013, 3468, 291)],
    "skin_2a": [(0.0015, 43, 34), (7.9e-4, 181, 101), (0.0015, 44, 19), (0.0013, 374, 22)],
    "skin_3a": [(0.0031, 23, 21), (0.0049, 176, 101), (0.0055, 23, 9), (0.0031, 190, 4)],
    "kinetic": [_SOLVER, (0.039, 18, 13), _INTEGRATOR, (0.063, 340, 19)],
    "nag_1": [(1.4e-6, 13, 11), (1.4e-6, 8, 7), (1.4e-6, 8, 7), (1.5e-6, 73, 6)],
    "nag_2": [(9.7e-5, 39, 35), (9.7e-5, 33, 25), (9.7e-5, 11, 11), (8.4e-4, 51, 4)],
    "nitrogen": [(1.1e-4, 42, 40), (4.1e-6, 56, 23), (4.1e-6, 19, 19), (0.0015, 67, 1)],
    "contamin": [(0.0045, 68, 50), (0.0045, 9, 8), (0.0045, 21, 15), (0.0046, 85, 3)],
    "mill": [(1.4e-7, 5, 3), (1.4e-7, 30, 11), (1.4e-7, 19, 6), (1.2e-6, 60, 1)],
    "disret": [(2.1e-4, 42, 29), (2.1e-4, 20, 13), (2.1e-4, 16, 10), _SOLVER],
    "shear": [(0.13, 25, 8), (0.052, 41, 14), (0.045, 41, 15), (0.042, 127, 20)],
    "el_dyn": [(8.5e-7, 21, 19), (8.2e-7, 12, 10), (8.2e-7, 26, 12), (8.3e-7, 75, 3)],
    "hot_spot": [(5.7e-5, 83, 60), (5.8e-5, 76, 52), (5.8e-5, 101, 55), (5.8e-5, 311, 33)],
    "waves": [(3.5e-5, 74, 52), (3.5e-5, 19, 15), _INTEGRATOR, (3.5e-5, 45, 5)],
    "flame": [(6.8e-7, 16, 12), (6.6e-7, 10, 8), (6.6e-7, 7, 7), (2.0e-6, 23, 4)],
    "brussel": [(5.2e-4, 40, 31), (5.2e-4, 19, 16), (5.2e-4, 26, 20), (5.2e-4, 125, 10)],
    "pollutn": [(6.0e-6, 93, 65), (5.0e-6, 46, 21), (5.5e-6, 31, 18), (4.5e-5, 324, 8)],
    "integ": [(4.6e-6, 79, 50), (4.5e-6, 15, 14), (4.5e-6, 67, 45), (4.5e-6, 116, 20)],
}
"""Residual, evaluations and gradients, in the order of SOLVERS. The counts for richards are illegible."""
# fmt: on

TABLE_4 = {"DFNLP": (11, 4, 2, 3), "DN2GB": (15, 9, 3, 10), "NLSNIP": (11, 8, 7, 6), "DSLMDF": (6, 0, 9, 2)}
"""How often each code had the least residual, evaluations, gradients and time."""
