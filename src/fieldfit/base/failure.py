"""A computation that did not finish."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Failure:
    """A computation that did not finish. It is a value: a solver answers it with a shorter step."""

    message: str
    key: str = ""
    """The key of the problem file that is to blame, where one is known."""
    out_of_steps: bool = False
    """Whether an integrator ran into its limit of steps, so that another may do better."""
    time: float | None = None
    """How far an integrator came, by its own clock."""

    def __str__(self) -> str:
        return f"{self.key}: {self.message}" if self.key else self.message
