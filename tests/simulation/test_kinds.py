"""A sample of the problems that benchmarks/kinds.py draws, with no option given. All data are simulated."""

from dataclasses import replace

import numpy as np
import pytest
from kinds import invariance, manufactured
from kinds.verdict import judge


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("generator", [manufactured, invariance], ids=["manufactured", "invariance"])
def test_a_drawn_problem_is_answered_rightly(generator, seed):
    case = generator.draw(seed)
    verdict = judge(case)
    assert verdict.name == "right", f"{verdict.detail}\n\n{case.python()}"


@pytest.mark.slow
@pytest.mark.parametrize("generator", [manufactured, invariance], ids=["manufactured", "invariance"])
def test_each_further_family_is_answered_rightly(generator):
    for seed in range(20, len(generator.FAMILIES)):
        case = generator.draw(seed)
        verdict = judge(case)
        assert verdict.name == "right", f"{verdict.detail}\n\n{case.python()}"


def test_sensitivities_five_percent_from_the_reference_are_silently_wrong():
    case = manufactured.draw(16, plain=True)
    moved = {n: {p: np.multiply(s, 1.05) for p, s in each.items()} for n, each in case.sensitivities.items()}
    assert judge(case).name == "right"
    assert judge(replace(case, sensitivities=moved)).name == "silently wrong"


def test_curves_two_percent_from_the_reference_are_silently_wrong():
    case = manufactured.draw(0, plain=True)
    moved = {name: np.add(curve, 0.02 * np.ptp(curve)) for name, curve in case.reference.items()}
    assert judge(case).name == "right"
    assert judge(replace(case, reference=moved)).name == "silently wrong"


@pytest.mark.parametrize(("shift", "factor"), [(0.5, 1), (0, 1.2)], ids=["estimates", "errors"])
def test_a_fit_that_misses_the_reference_is_silently_wrong(shift, factor):
    case = invariance.draw(0, plain=True)
    moved = {name: (value + shift * error, factor * error) for name, (value, error) in case.reference.items()}
    assert judge(case).name == "right"
    assert judge(replace(case, reference=moved)).name == "silently wrong"
