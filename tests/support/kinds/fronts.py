"""Conditions on a field. Each returns its observables as a function of the parameters.

Most are travelling waves, whose closed form gives the initial and boundary values too.
"""

import math

import numpy as np

_X = (np.arange(4000) + 0.5) / 4000


def extent(model):
    """The length, area or volume in which a sinking paraboloid is above a level."""
    dimensions = model.space()
    model.parameter("D", 0.2 / dimensions, 0.28 / dimensions)
    model.parameter("level", 0.1, 0.25)
    model.reach = 0.15
    model.add_field("u", "dt(u) = div(D*dx(u))", "1 - x^2", "dx(u) = 0", "dx(u) = -2")
    weight = model.choose("1", "u")
    model.observables = {"above": f"integral({weight}*{model.above('u', 'level')})"}

    def curves(D, level):
        top = 1 - 2 * dimensions * D * model.times
        radius = np.sqrt(np.maximum(top - level, 0))
        size = radius**dimensions / dimensions
        return {"above": size if weight == "1" else size * (top - radius**2 * dimensions / (dimensions + 2))}

    return curves


def diffusivity(model):
    """It jumps at a level. In a wave of speed c the flux is c u."""
    model.parameter("D", 0.3, 0.6)
    model.parameter("level", 0.3, 0.6)
    slow, c = model.constant("slow", 0.1, 1.5), model.constant("c", 0.4, 0.6)
    model.points = 401  # the profile has a corner at the front, whose position therefore has first order
    equation = f"dt(u) = dx((slow + (D - slow)*{model.above('u', 'level')})*dx(u))"
    _travelling(model, equation, "level*exp(-c*s/where(s < 0, D, slow))")

    def curves(D, level):
        return _seen(model, c, lambda s: level * np.exp(-c * s / np.where(s < 0, D, slow)))

    return curves


def ignition(model):
    """A source sets in at a level: McKean, Nagumo's equation (1970)."""
    model.parameter("k", 4, 5)
    model.parameter("level", 0.25, 0.3)
    D = model.constant("D", 0.03, 0.06)
    model.points = 401  # the curvature jumps at the front, so its position's derivatives have first order
    model.definitions["c"] = "(1 - 2*level)*sqrt(D*k/(level*(1 - level)))"
    model.definitions["steep"] = "sqrt(k*(1 - level)/(D*level))"
    equation = f"dt(u) = D*dx(dx(u)) + k*({model.above('u', 'level')} - u)"
    profile = "where(s < 0, 1 - (1 - level)*exp(k/(D*steep)*s), level*exp(-steep*s))"
    _travelling(model, equation, profile)

    def curves(k, level):
        c, steep = (
            (1 - 2 * level) * math.sqrt(D * k / (level * (1 - level))),
            math.sqrt(k * (1 / level - 1) / D),
        )
        return _seen(
            model,
            c,
            lambda s: np.where(
                s < 0, 1 - (1 - level) * np.exp(k / (D * steep) * s), level * np.exp(-steep * s)
            ),
        )

    return curves


def melting(model):
    """An apparent heat capacity holds the latent heat in a window. In a wave the flux is c times the heat."""
    model.parameter("latent", 0.3, 1)
    model.parameter("level", 0.3, 0.6)
    width, D, c = model.constant("width", 0.03, 0.2), model.constant("D", 0.3, 0.6), model.constant("c", 0.5)
    window = model.pick(
        [
            "(level < u < level + width)",
            "(abs(u - level - width/2) < width/2)",
            f"{model.above('u', 'level')}*{model.above('level + width', 'u')}",
        ]
    )
    storage = f"(1 + latent/width*{window})*dt(u)"
    if model.choose("wave", "state") == "state":
        model.reach = 0.15
        model.add_state("u", f"{storage} = 2.5", 0, width)
        model.observables = {"u": "u"}
        return lambda latent, level: {
            "u": 2.5 * model.times - latent * np.clip((2.5 * model.times - level) / (width + latent), 0, 1)
        }
    model.definitions["C"] = "1 + latent/width"
    model.definitions["full"] = "level + width + latent"
    model.definitions["end"] = "-D/(c*C)*log(full/level)"
    profile = (
        "where(s > 0, level*exp(-c*s/D), "
        "where(s > end, level + level*(exp(-c*C*s/D) - 1)/C, full*exp(-c*(s - end)/D) - latent))"
    )
    _travelling(model, f"{storage} = D*dx(dx(u))", profile, width)

    def curves(latent, level):
        C, full = 1 + latent / width, level + width + latent
        known = {"latent": latent, "level": level, "C": C, "full": full}
        known["end"] = -D / (c * C) * math.log(full / level)
        return _seen(model, c, lambda s: model.value(profile, s=s, **known))

    return curves


def _travelling(model, equation, profile, detail=1.0):
    """The front is where the `profile` has s = 0, and starts at x = 0.2 with the speed c."""
    model.space("slab")
    model.reach = 0.1
    model.definitions["wave(s)"] = profile
    ends = (f"u = wave({x} - 0.2 - c*t)" for x in (0, 1))
    model.add_field("u", equation, "wave(x - 0.2)", *ends, detail=detail)
    model.observables = {"amount": "integral(u)", "front": f"integral({model.above('u', 'level')})"}


def _seen(model, speed, profile):
    front = 0.2 + speed * model.times
    return {"amount": profile(_X - front[:, None]).mean(axis=1), "front": front}
