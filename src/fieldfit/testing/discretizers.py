"""What every discretizer must do. The expected answers are closed forms, most of them manufactured."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import pytest

from fieldfit.api.simulate import simulate
from fieldfit.base.errors import InputError
from fieldfit.fitting.simulate import Simulated
from fieldfit.model.problem import Problem
from fieldfit.registry.choice import Spec, choose
from fieldfit.registry.descriptor import Capability, Kind

Tables = dict[str, Any]
TIME = 0.25

# u = 2 + exp(-t) sin(2x + 1) solves the equation of `transport`.
_WAVE = {"s": "exp(-t)*sin(2*x + 1)", "slope": "2*exp(-t)*cos(2*x + 1)", "exact": "2 + s"}
_CONDITIONS = {
    "dirichlet": ("u = exact", "u = exact"),
    "robin": ("u - dx(u) = exact - slope", "u + 2*dx(u) = exact + 2*slope"),
    "nonlinear value": ("dx(u) = u^2 + slope - exact^2", "u^3 + u = exact^3 + exact"),
    "nonlinear gradient": ("u = exact", "dx(u) + dx(u)^3/20 = slope + slope^3/20"),
}


def transport(conditions: str = "robin") -> Tables:
    """Nonlinear diffusion with advection. The observable `error` is the distance from the solution."""
    low, high = _CONDITIONS[conditions]
    equation = "dt(u) = dx(u*dx(u) - u/2) - s - slope^2 + 4*exact*s + slope/2"
    return {
        "domain": {"x": [0, 1]},
        "definitions": _WAVE,
        "fields": {
            "u": {"equation": equation, "initial": "exact", "boundary": {"x_min": low, "x_max": high}}
        },
        "observables": {"error": "u - exact"},
    }


def layers() -> Tables:
    """Two layers with a partition coefficient of 3 and a continuous flux, which meet at x = 1."""
    mode = {"inner": "sin(2*x)", "outer": "3*sin(2)*cos(x - 1) + cos(2)*sin(x - 1)/2"}
    return {
        "domain": {"x": [0, 3]},
        "regions": {"inner": {"x": [0, 1]}, "outer": {"x": [1, 3]}},
        "definitions": {"D": {"inner": 1, "outer": 4}, "mode": mode, "exact": "exp(-4*t)*mode"},
        "fields": {
            "u": {
                "equation": "dt(u) = dx(D*dx(u))",
                "initial": "exact",
                "boundary": {"x_min": "u = 0", "x_max": "u = exact"},
                "interface": {"outer": ["after(u) = 3*before(u)", "before(D*dx(u)) = after(D*dx(u))"]},
            }
        },
        "observables": {"error": "u - exact"},
    }


def ring() -> Tables:
    """A sine that is advected around a ring and diffuses. The probe lies beside the seam."""
    return {
        "domain": {"x": [1, 3], "periodic": ["x"]},
        "definitions": {"exact(x)": "2 + exp(-pi^2*t/2)*sin(pi*(x - t) + 1)/2"},
        "fields": {"u": {"equation": "dt(u) = dx(dx(u)/2 - u)", "initial": "exact(x)"}},
        "observables": {"error": "u - exact(x)", "probe": "at(u, 3) - exact(3)"},
    }


def observed_order(points: Sequence[int], errors: Sequence[float]) -> float:
    """The slope of the errors against the cell width, on logarithmic axes."""
    return float(-np.polyfit(np.log(np.array(points) - 1), np.log(errors), 1)[0])


class DiscretizerSuite:
    """Subclass it as `Test...`. Set `plugin` to a name, or a table of name and options, and its `order`.

    The discretizer must take the options `points` and `grading`.
    """

    plugin: ClassVar[Spec]
    order: ClassVar[int]
    """The order on smooth solutions of equations with diffusion."""
    points: ClassVar[Sequence[int]] = (41, 81, 161)
    """Grids on which that order shows, with errors well above the integrator's 1e-12."""
    points_in_two_dimensions: ClassVar[Sequence[int]] = (17, 25)

    def run(self, tables: Tables, points: int, grading: float | None = None, **options: Any) -> Simulated:
        spec = {"name": self.plugin} if isinstance(self.plugin, str) else dict(self.plugin)
        spec |= {"points": points} | ({} if grading is None else {"grading": grading})
        return simulate(
            Problem(**tables),
            [TIME],
            discretizer=spec,
            rtol=1e-12,
            atol=1e-13,
            numerical_error=False,
            **options,
        )

    def assert_order(self, tables: Tables, grading: float | None = None, points: Sequence[int] = ()) -> None:
        """Every observable is an error, which must fall with the declared order and end small."""
        points = points or self.points
        runs = [self.run(tables, count, grading).observables for count in points]
        for name in tables["observables"]:
            errors = [float(np.abs(run[name]).max()) for run in runs]
            assert observed_order(points, errors) > 0.875 * self.order, (name, errors)
            assert errors[-1] < (4 / (points[-1] - 1)) ** self.order, (name, errors)

    @pytest.mark.parametrize("conditions", _CONDITIONS)
    def test_order_with_each_kind_of_condition(self, conditions: str) -> None:
        self.assert_order(transport(conditions))

    def test_order_on_a_graded_grid(self) -> None:
        self.assert_order(transport(), grading=2)

    def test_order_of_probes_and_integrals(self) -> None:
        observables = {
            "probe": " + ".join(
                f"abs(at(u, {x}) - 2 - exp(-t)*sin(2*{x} + 1))" for x in np.sqrt(np.arange(1, 20) / 20)
            ),
            "gradient": "at(dx(u), 0.5) - 2*exp(-t)*cos(2)",
            "integral": "integral(u) - 2 - exp(-t)*(cos(1) - cos(3))/2",
        }
        self.assert_order(transport() | {"observables": observables})

    @pytest.mark.parametrize(("geometry", "power"), [("cylinder", 1), ("sphere", 2)])
    @pytest.mark.parametrize("inner", [0, 0.5])
    def test_order_in_each_geometry(self, geometry: str, power: int, inner: float) -> None:
        source = f"({power + 1}*(2 + 1/2) - 1 - 5*r^2)*exact"
        boundary = {"r_max": "dr(u) = -2*r*u"} | ({"r_min": "u = exact"} if inner else {})
        field = {
            "equation": f"dt(u) = div(dr(u) - r*u/2) + {source}",
            "initial": "exact",
            "boundary": boundary,
        }
        self.assert_order(
            {
                "domain": {"r": [inner, 1], "geometry": geometry},
                "definitions": {"exact": "exp(-t - r^2)"},
                "fields": {"u": field},
                "observables": {"error": "u - exact"},
            }
        )

    def test_order_across_a_jump_between_regions(self) -> None:
        self.assert_order(layers())

    def test_order_with_a_coupled_state(self) -> None:
        """A stirred tank that is emptied through the end of a slab."""
        boundary = {"x_min": "dx(u) = 0", "x_max": "u = tank"}
        self.assert_order(
            {
                "domain": {"x": [0, 1]},
                "fields": {
                    "u": {"equation": "dt(u) = dx(dx(u))", "initial": "cos(2*x)", "boundary": boundary}
                },
                "states": {"tank": {"equation": "dt(tank) = 2/tan(2)*at(dx(u), 1)", "initial": "cos(2)"}},
                "observables": {"field": "u - exp(-4*t)*cos(2*x)", "state": "tank - exp(-4*t)*cos(2)"},
            }
        )

    def test_order_in_two_dimensions(self) -> None:
        boundary = {
            "z_min": "u = exact",
            "z_max": "dz(u) = -exp(-t - r^2)*sin(z)",
            "r_max": "dr(u) = -2*r*u",
        }
        source = "(4 - 4*r^2)*exact - exp(-t - r^2)*sin(z)"
        field = {
            "equation": f"dt(u) = div(dz(u) - u, dr(u)) + {source}",
            "initial": "exact",
            "boundary": boundary,
        }
        tables = {
            "domain": {"z": [0, 1], "r": [0, 1], "geometry": "cylinder"},
            "definitions": {"exact": "exp(-t - r^2)*cos(z)"},
            "fields": {"u": field},
            "observables": {"error": "u - exact"},
        }
        self.assert_order(tables, points=self.points_in_two_dimensions)

    def test_sensitivities_equal_central_differences(self) -> None:
        """For a coefficient, a condition, a partition, a length and the position of a probe."""
        start = {"K": 0.7, "v": 0.4, "T": 1.5, "L": 0.6, "h": 2.0, "place": 0.83}
        field = {
            "equation": "dt(u) = dx(D*dx(u) - v*u)",
            "initial": "base*exp(-x)",
            "boundary": {"x_min": "u = 1 + t", "x_max": "dx(u) = -h*u^2"},
            "interface": {"b": ["after(u) = T*before(u)", "before(D*dx(u)) = after(D*dx(u))"]},
        }
        tables = {
            "parameters": {name: {"start": value} for name, value in start.items()},
            "domain": {"x": [0, "L + 1"]},
            "regions": {"a": {"x": [0, "L"]}, "b": {"x": ["L", "L + 1"]}},
            "definitions": {"D": {"a": "K*u", "b": 1}, "base": {"a": 1, "b": "T"}},
            "fields": {"u": field},
            "observables": {"probe": "at(u, place)", "amount": "integral(u)"},
        }
        exact = self.run(tables, 21, sensitivities=True).sensitivities
        for name, value in start.items():
            up, down = (self.run(tables, 21, parameters={name: value + h}).observables for h in (1e-5, -1e-5))
            for observable, derivatives in exact.items():
                difference = (up[observable] - down[observable]) / 2e-5
                assert derivatives[name] == pytest.approx(difference, rel=1e-4, abs=1e-6), (observable, name)

    def skip_unless_able(self, capability: Capability, tables: Tables) -> None:
        """Without the capability, the model must be refused."""
        if capability not in choose(Kind.DISCRETIZER, self.plugin).entry.plugin.capabilities:
            with pytest.raises(InputError, match=capability):
                self.run(tables, 21)
            pytest.skip(f"it does not declare the capability {capability}")

    def test_order_on_a_ring(self) -> None:
        self.skip_unless_able(Capability.PERIODIC, ring())
        self.assert_order(ring())

    def test_a_ring_of_regions_is_closed(self) -> None:
        tables = ring() | {"regions": {"a": {"x": [1, 1.8]}, "b": {"x": [1.8, 3]}}}
        self.skip_unless_able(Capability.PERIODIC, tables)
        # An upwind scheme has first order at an interface. An open ring would be wrong by 0.1.
        assert np.abs(self.run(tables, 81).observables["error"]).max() < 0.004

    def test_all_of_a_point_source_enters(self) -> None:
        """At the centre, inside, on an interface and at the surface. A refusal that names it passes too."""
        sources = " + ".join(f"{2**i}*delta(r - {r})" for i, r in enumerate([0, 0.23, 0.5, 1]))
        field = {
            "equation": f"dt(u) = div(dr(u)) + {sources}",
            "initial": 0,
            "boundary": {"r_max": "dr(u) = 0"},
        }
        tables = {
            "domain": {"geometry": "sphere"},
            "regions": {"core": {"r": [0, 0.5]}, "shell": {"r": [0.5, 1]}},
            "fields": {"u": field},
            "observables": {"amount": "integral(u)"},
        }
        self.skip_unless_able(Capability.POINT_SOURCES, tables)
        try:
            amount = self.run(tables, 11, grading=2).observables["amount"]
        except InputError as error:
            assert "point source" in str(error)
        else:
            assert amount == pytest.approx(15 * TIME, rel=1e-8)

    def test_a_uniform_state_stays_and_has_finite_sensitivities(self) -> None:
        boundary = {"x_min": "u = level", "x_max": "dx(u) = 0"}
        field = {"equation": "dt(u) = dx(dx(u) - u^2)", "initial": "level", "boundary": boundary}
        tables = {
            "parameters": {"level": {"start": 2}},
            "domain": {"x": [0, 1]},
            "fields": {"u": field},
            "observables": {"u": "u"},
        }
        result = self.run(tables, 21, grading=2, sensitivities=True)
        assert result.observables["u"] == pytest.approx(2, abs=1e-9)
        assert result.sensitivities["u"]["level"] == pytest.approx(1, abs=1e-7)

    def test_a_model_without_space_passes_through(self) -> None:
        problem = Problem(states={"y": {"equation": "dt(y) = -y", "initial": 1}}, observables={"y": "y"})
        result = simulate(problem, [1], discretizer=self.plugin, rtol=1e-9, numerical_error=False)
        assert result.observables["y"] == pytest.approx(np.exp(-1), rel=1e-5)

    def test_too_few_points_are_refused(self) -> None:
        with pytest.raises(InputError, match="points"):
            self.run(transport(), 1)
