import numpy as np
import pytest

ROD = """
[domain]
x = [0, 1]

[transport]
molecular = 0.1
velocity = 0
initial = "cos(pi*x)"

[boundary]
other = { gradient = 0 }

[parameters]
a = { start = 1, min = 0, max = 5 }
b = { start = 0, min = -1, max = 5 }

[laws]
constant = "a"
ageing = "a + b*t"
graded = "a + b*x"

[data]
file = "rod.npz"
noise = 0.002

[method]
theta = 0.5
starts = 4
finalists = 2
"""


@pytest.fixture
def arrays():
    """The closed form for the whole coefficient 0.3 + 0.5 t, with noise."""
    t, x = np.linspace(0, 0.4, 21), np.linspace(0, 1, 41)
    u = np.outer(np.exp(-(np.pi**2) * (0.3 * t + 0.25 * t**2)), np.cos(np.pi * x))
    return {"t": t, "x": x, "u": u + 0.002 * np.random.default_rng(0).standard_normal(u.shape)}


@pytest.fixture
def rod(tmp_path, arrays):
    np.savez(tmp_path / "rod.npz", **arrays)
    (tmp_path / "rod.toml").write_text(ROD)
    return tmp_path / "rod.toml"
