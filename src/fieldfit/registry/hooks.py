"""The pluggy hooks: one for each kind of method.

A package names a module under the entry-point group `fieldfit`, and that module implements any of them:

    @hookimpl
    def fieldfit_solvers():
        yield Plugin(name="mine", summary="My solver", factory="my_package.solver:MySolver")
"""

from collections.abc import Iterable

import pluggy

from fieldfit.registry.descriptor import Plugin

hookspec = pluggy.HookspecMarker("fieldfit")
hookimpl = pluggy.HookimplMarker("fieldfit")


@hookspec
def fieldfit_discretizers() -> Iterable[Plugin]:
    """Yield plugins whose factories make a `fieldfit.core.Discretizer`."""
    return ()


@hookspec
def fieldfit_integrators() -> Iterable[Plugin]:
    """Yield plugins whose factories make a `fieldfit.core.Integrator`."""
    return ()


@hookspec
def fieldfit_sensitivities() -> Iterable[Plugin]:
    """Yield plugins whose factories make a `fieldfit.core.SensitivityProvider`."""
    return ()


@hookspec
def fieldfit_solvers() -> Iterable[Plugin]:
    """Yield plugins whose factories make a `fieldfit.core.Solver`."""
    return ()
