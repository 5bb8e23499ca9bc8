"""What is done to a model before any discretizer sees it, and what its simulation must know of that."""

from dataclasses import dataclass

from fieldfit.model.model import PHASE, Model
from fieldfit.model.preparation.delays import Delay, with_delays
from fieldfit.model.preparation.modes import SWITCHING, Modes, with_modes
from fieldfit.model.preparation.steady import with_steady_phase
from fieldfit.model.preparation.time_switches import Switches, with_switches_found
from fieldfit.model.rewriting import Hidden, expressions_of
from fieldfit.symbolic.expression import ZERO


@dataclass(frozen=True)
class Prepared:
    model: Model
    switches: Switches
    """Those in time alone."""
    modes: Modes
    delays: list[Delay]
    hidden: list[str]
    """The unknowns that were added. An observable of the same name shows where each is."""

    @property
    def phase(self) -> list[str]:
        return [PHASE.value] if self.model.starts_steady else []

    @property
    def is_scheduled(self) -> bool:
        """Whether all the stretches of its integration are known beforehand."""
        return not (self.modes.switches or self.modes.triggers or self.delays or self.model.starts_steady)


def prepare_model(model: Model) -> Prepared:
    hidden = Hidden()
    written = [e for _, e, _ in expressions_of(model)]
    model, delays = with_delays(model, hidden) if any(e.has("delay") for e in written) else (model, [])
    modes = Modes()
    if any(e.has(*SWITCHING) for e in written) or any(event.when is not ZERO for event in model.events):
        model, modes = with_modes(model, hidden, [f"{delay.name} value" for delay in delays])
    smooth, switches = with_switches_found(model, hidden)
    if model.starts_steady:
        smooth = with_steady_phase(smooth, hidden)
    return Prepared(hidden.added_to(smooth), switches, modes, delays, [e.value for e in hidden.unknowns])
