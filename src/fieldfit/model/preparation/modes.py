"""Switches on the solution, each locked in a mode while the integrator runs.

A comparison that is one number at a time, such as T < 0.7, has a switching function g. In its place the
equations read a state, the mode, which holds the sign of g and changes only where the simulation has located
a zero of g. So they are smooth between those moments. See Park and Barton, State event location in
differential-algebraic models (1996).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from fieldfit.model.model import (
    PHASE,
    Event,
    Model,
    Unknown,
    depends_on_position,
    has_moving_probe,
)
from fieldfit.model.preparation.sliding import Blender
from fieldfit.model.rewriting import Hidden, equations_of, with_equations, with_events, with_observables
from fieldfit.symbolic.calculus import substitute
from fieldfit.symbolic.comparisons import COMPARISONS, Sampler, as_comparisons, switching_function
from fieldfit.symbolic.expression import (
    ONE,
    ZERO,
    Expr,
    call,
    constant,
    fold,
    names,
    node,
    rebuild,
    rewrite,
    where,
)

MOST_CORNERS = 100  # of a step table of the solution, each of which is a switch
SWITCHING = (*COMPARISONS, "eq", "floor", "table")
_SIDES = ("before", "after")
_PARTIAL = ("sqrt", "pow", "log", "log10", "log1p", "asin", "acos", "acosh", "atanh")


@dataclass(frozen=True)
class Switch:
    """The observables "NAME function" and "NAME mode" belong to it, and "NAME gain" if it `may_slide`."""

    name: str
    key: str
    may_slide: bool
    watched: bool
    """False if only events change its function."""


@dataclass
class Modes:
    switches: list[Switch] = field(default_factory=list)
    triggers: list[int] = field(default_factory=list)
    """The events with a condition. Event i has the observables "event i condition" and "event i changes"."""
    levels: list[int] = field(default_factory=list)
    """Those among them that keep a floor() up to date."""
    discrete: list[str] = field(default_factory=list)
    """The observables that are the user's states with dt() = 0."""


def with_modes(model: Model, hidden: Hidden, delayed: Sequence[str]) -> tuple[Model, Modes]:
    """The model with its switches on the solution locked. The modes are put into `hidden`.

    `delayed` names the observables in there whose past is read.
    """
    discrete = [name for name, u in model.states.items() if _is_discrete(u)]
    locker = _Locker(model, hidden, discrete)
    model = with_equations(model, partial(locker.locked, slides=True))
    model = with_events(model, lambda e, key: locker.locked(e, key, adds=key.endswith(".when")))
    for name in delayed:  # the past must know when it has jumped
        past = hidden.observables[name]
        hidden.observe(name, locker.locked(past.value, past.key), past.key)
    model = with_observables(model, lambda _, o: locker.locked(o.value, o.key) if o.average else o.value)
    # A value at one time needs no switch of its own, but shows one that slides.
    model = with_observables(
        model, lambda _, o: o.value if o.average else locker.locked(o.value, o.key, adds=False)
    )
    model = _with_slides(model, hidden, locker.found.switches)
    events, modes = [*model.events, *locker.level_changes], locker.found
    modes.levels = list(range(len(model.events), len(events)))
    for index, event in enumerate(events):
        if event.when is not ZERO:
            modes.triggers.append(index)
            hidden.observe(f"event {index} condition", event.when, event.key)
            # A probe that leaves the domain ends the simulation, as it does in an equation.
            defined = call("eq", event.when, event.when) if has_moving_probe(event.when) else ONE
            hidden.unknown(f"event {index} changes", event.key, rate=where(defined, 0, math.nan))
    for name in discrete if modes.switches else ():
        modes.discrete.append(f"discrete {name}")
        hidden.observe(modes.discrete[-1], node("state", value=name), model.states[name].key)
    return replace(model, events=events), modes


def _with_slides(model: Model, hidden: Hidden, switches: Sequence[Switch]) -> Model:
    sliders = [switch for switch in switches if switch.may_slide]
    blender = Blender(model, {s.name: hidden.observables[f"{s.name} function"].value for s in sliders})
    for name, observable in hidden.observables.items():
        hidden.observables[name] = replace(observable, value=blender.blended(observable.value))
    for switch in sliders:
        hidden.unknown(f"{switch.name} gain", switch.key)
        # The solution may stand still while the blend changes. The steps must follow that as well.
        hidden.unknown(f"{switch.name} total", switch.key, rate=where(*blender.sign(switch.name), 0))
    model = with_equations(model, lambda e, _: blender.blended(e))
    return with_observables(model, lambda _, o: blender.blended(o.value))


def _is_discrete(unknown: Unknown) -> bool:
    return unknown.equation.residual is node("dt", node("state", value=unknown.name))


class _Locker:
    def __init__(self, model: Model, hidden: Hidden, discrete: list[str]) -> None:
        self._model, self._hidden, self._sampler = model, hidden, Sampler(model.inputs)
        self.found = Modes()
        self.level_changes: list[Event] = []
        self._discrete = {*discrete}
        self._functions: list[Expr] = []
        self._levels: dict[Expr, Expr] = {}
        self._ends, self._joints = self._boundary_points(), self._interface_points()

    def locked(self, e: Expr, key: str, slides: bool = False, adds: bool = True) -> Expr:
        """Unless it `adds` switches, only the known ones are locked."""

        def untouched(x: Expr) -> Expr | None:
            # What is stored must stay a function of the unknowns, or a switch would create or destroy it.
            return x if x.op == "dt" or not (x.has(*SWITCHING) and x.has("field", "state")) else None

        def combine(x: Expr, args: list[Expr]) -> Expr:
            new = rebuild(x, args)
            if x.op in SWITCHING and x.args[-1] is not PHASE:
                return self._switch(new, key, slides, adds) or new
            is_locked = x.op == "where" and args[0] is not x.args[0]
            if is_locked and x.has(*_PARTIAL) and not x.has("dt", "d", "div"):
                return where(call("eq", new, new), new, x)  # a branch may end at its switch
            return new

        return fold(e, untouched, combine)

    def _boundary_points(self) -> dict[str, tuple[Expr, Expr]]:
        """With one coordinate, a boundary condition is one number. By key, its place and its residual."""
        model = self._model
        residuals = {equation.key: equation.residual for equation in equations_of(model)}
        return {
            unknown.boundary[side].key: (end, residuals[unknown.boundary[side].key])
            for x in (model.coordinates if len(model.coordinates) == 1 else ())
            for side, end in zip((f"{x}_min", f"{x}_max"), model.ends(x), strict=True)
            for unknown in model.fields.values()
            if side in unknown.boundary
        }

    def _interface_points(self) -> dict[str, dict[str, Expr]]:
        """By the key of an interface condition, where `at` reads each of its sides."""
        model = self._model
        points: dict[str, dict[str, Expr]] = {}
        for before, after in model.interfaces:
            ((_, end),), ((low, high),) = (model.regions[i].ends.values() for i in (before, after))
            sides = {"before": end, "after": low + 1e-8 * (high - low)}
            name = model.regions[after].name
            points |= {c.key: sides for u in model.fields.values() for c in u.interface.get(name, ())}
        return points

    def _switch(self, e: Expr, key: str, slides: bool, adds: bool) -> Expr | None:
        if e.op not in SWITCHING or e.has("variable"):
            return None
        local = e.args[0] if e.op in ("floor", "table") else switching_function(e)
        function = local
        if local.has("before", "after"):
            function = rewrite(
                local, lambda x: node("at", x.args[0], self._joints[key][x.op]) if x.op in _SIDES else None
            )
            if depends_on_position(function):
                return None
        elif depends_on_position(local):
            if key not in self._ends or self._sampler.is_continuous(self._ends[key][1], local):
                return None
            function = node("at", local, self._ends[key][0])
        if plain := as_comparisons(e, MOST_CORNERS) if adds or e.op != "table" else None:
            return self.locked(plain, key, slides, adds)
        if e.op == "table":
            return None
        if e.op == "floor":
            return self._levels.get(function) or (self._level(function, key) if adds else None)
        watched = self._is_watched(function)
        if e.op == "eq" and watched:
            return None
        senses = (self._sampler.orientation(function, known) for known in self._functions)
        index, sense = next(
            ((i, sense) for i, sense in enumerate(senses) if sense), (len(self._functions), 1)
        )
        if index == len(self._functions):
            if not adds:
                return None
            self._add(function, key, slides and watched and not function.has("dt"), watched)
        switch = self.found.switches[index]
        mode = sense * node("state", value=f"{switch.name} mode")
        above, below = call("lt", 0.5, mode), call("lt", mode, -0.5)
        held = {"lt": above, "le": call("not", below), "eq": call("not", call("or", above, below))}.get(
            e.op, above - below
        )
        return where(call("eq", function, function), held, math.nan) if has_moving_probe(function) else held

    def _is_watched(self, e: Expr) -> bool:
        return e.has("field", "time", "dt") or not self._discrete.issuperset(names(e, "state"))

    def _add(self, function: Expr, key: str, may_slide: bool, watched: bool) -> None:
        switch, hidden = Switch(f"switch {len(self._functions)}", key, may_slide, watched), self._hidden
        self._functions.append(function)
        self.found.switches.append(switch)
        hidden.observe(f"{switch.name} function", function, key)
        hidden.unknown(f"{switch.name} mode", key)

    def _level(self, e: Expr, key: str) -> Expr:
        """floor(e) is a state, which three events keep up to date: upward, downward and at the start."""
        name, floor, states = f"level {len(self._levels)}", call("floor", e), self._model.states
        guess = substitute(floor, {node("state", value=n): u.initial for n, u in states.items()})
        initial = ZERO if guess.has("field", "state", "dt") else guess
        self._levels[e] = level = self._hidden.unknown(name, key, initial=initial)
        if not (watched := self._is_watched(e)):
            self._discrete.add(name)
        # Right after one step e lies on the level of the other, which must not fire then.
        for condition, value in (
            (call("lt" if watched else "le", level + 1, e), call("max", level + 1, floor)),
            (call("lt", e, level), call("min", level - 1, floor)),
            (ONE, floor),
        ):
            when = self.locked(condition, key)
            self.level_changes.append(Event(constant(math.inf), {name: value}, key, when, at_start=True))
        return level
