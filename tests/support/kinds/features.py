"""The families that both generators draw: each has parameters, and a solution that is a function of them."""

from kinds import fronts, language, steady, switches

FAMILIES = [
    ("switches", switches.threshold),
    ("events", switches.relay),
    ("sliding", switches.sliding),
    ("steady", steady.step_change),
    ("delay", language.feedback),
    ("switches", switches.surface),
    ("switches", switches.window),
    ("switches", switches.exposure),
    ("switches", switches.cycles),
    ("events", switches.cut_off),
    ("events", switches.impacts),
    ("events", switches.firing),
    ("sliding", switches.friction),
    ("fronts", fronts.extent),
    ("fronts", fronts.diffusivity),
    ("fronts", fronts.ignition),
    ("fronts", fronts.melting),
    ("steady", steady.equilibrium),
    ("steady", steady.bistable),
    ("delay", language.dead_time),
    ("waves", language.wave),
    ("waves", language.beam),
    ("language", language.ring),
    ("language", language.point_source),
    ("language", language.probe),
    ("language", language.functions),
    ("language", language.record),
]
