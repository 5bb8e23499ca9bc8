"""Small values that cross all four interfaces."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.int64]


@dataclass(frozen=True)
class Failure:
    """A computation that did not finish. It is a value: a solver answers it with a shorter step."""

    message: str
    key: str = ""
    """The key of the problem file that is to blame, where one is known."""

    def __str__(self) -> str:
        return f"{self.key}: {self.message}" if self.key else self.message


@dataclass(frozen=True)
class Prior:
    """What was known of a parameter beforehand: a normal distribution."""

    mean: float
    sigma: float


@dataclass(frozen=True)
class Parameter:
    """A quantity to estimate, in the user's units."""

    name: str
    start: float
    lower: float = -math.inf
    upper: float = math.inf
    transform: Literal["none", "log"] = "none"
    fixed: bool = False
    unit: str = ""
    prior: Prior | None = None
