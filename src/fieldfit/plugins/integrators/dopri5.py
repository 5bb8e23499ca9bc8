"""The explicit Runge-Kutta pair of orders 5 and 4 by Dormand and Prince, with dense output of order 4.

Six evaluations make a step. See Dormand and Prince, A family of embedded Runge-Kutta formulae (1980), and
Hairer, Nørsett and Wanner, Solving Ordinary Differential Equations I (1993), sections II.5 and II.6.
"""

import numpy as np

from fieldfit.plugins.integrators.embedded import EmbeddedPair, Tableau, hermite_table, lower_triangle

_MATRIX = lower_triangle(
    [
        [],
        [1 / 5],
        [3 / 40, 9 / 40],
        [44 / 45, -56 / 15, 32 / 9],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ]
)
_FOURTH_ORDER = [5179 / 57600, 0, 7571 / 16695, 393 / 640, -92097 / 339200, 187 / 2100, 1 / 40]
_QUARTIC = [
    -12715105075 / 11282082432,
    0,
    87487479700 / 32700410799,
    -10690763975 / 1880347072,
    701980252875 / 199316789632,
    -1453857185 / 822651844,
    69997945 / 29380423,
]


class Dopri5(EmbeddedPair):
    tableau = Tableau(
        nodes=np.array([0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1]),
        matrix=_MATRIX,
        final=6,
        estimators=np.array([_MATRIX[6] - _FOURTH_ORDER]),
        error_order=5,
        dense=hermite_table(_MATRIX[6], 6, np.array([_QUARTIC])),
        stability=3.3,
    )
