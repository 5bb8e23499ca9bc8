"""A problem with its right answer."""

from dataclasses import dataclass
from pprint import pformat


@dataclass(frozen=True)
class Case:
    kind: str
    label: str
    keys: dict
    """The arguments of `fieldfit.Problem`."""
    reference: dict
    """Each observable's values, with NaN where they are unknown, or each parameter's estimate and error."""
    times: list[float] | None = None
    """Those of a simulation. A fit has None."""
    sensitivities: dict | None = None
    """By observable and parameter, the derivatives with respect to the logarithm. NaN where unknown."""
    refusal: str | None = None
    """If the problem has no solution, a pattern for the error that it deserves."""

    def python(self):
        """A program that runs the case and prints the answer beside the reference."""
        if self.times:
            run = (
                f"result = fieldfit.simulate(problem, {self.times}, sensitivities={bool(self.sensitivities)})"
            )
            run += "\nprint(result.observables)"
        else:
            run = "result = fieldfit.fit(problem)\nprint(result.status, result.parameters)"
        return (
            f"# {self.kind}: {self.label}\nfrom math import inf\n\nimport fieldfit\n\n"
            f"keys = {pformat(self.keys, width=110, compact=True, sort_dicts=False)}\n"
            f"problem = fieldfit.Problem(**keys)\n{run}\nprint(result.warnings)\n"
            f'print("reference: {self.reference}")'
        )
