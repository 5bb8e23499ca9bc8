"""Each mistake in a problem file gets one message with the file, the key and a remedy."""

import pytest

from fieldfit.cli import main

GOOD = """
[parameters]
D = { start = 1, min = 0.01, max = 10 }
[domain]
x = [0, 1]
[definitions]
flux = "-D*dx(u)"
[fields.u]
equation = "dt(u) = -dx(flux)"
initial = 1
boundary.x_min = "u = 0"
boundary.x_max = "flux = 0"
[observables]
y = "at(u, 0.5)"
[data.values]
t = [0.1, 0.2]
y = [0.7, 0.5]
"""
LAYERS = "x = [0, 1]\n[regions]\na.x = [0, 0.5]\nb.x = [0.5, 1]"
END = "[observables]"


def with_interface(*conditions):
    return [("x = [0, 1]", LAYERS), (END, f"interface.b = {list(conditions)}\n{END}")]


def with_states(*states):
    tables = "".join(f'[states.{name}]\nequation = "{equation}"\ninitial = 0\n' for name, equation in states)
    return [(END, tables + END)]


def with_event(line):
    return [(END, f"[states.s]\nequation = 'dt(s) = 1'\ninitial = 0\n[[events]]\n{line}\nset.s = 0\n{END}")]


BAD_INPUT = {
    "earlier value": ([("-dx(flux)", "-dx(flux) - u(t - 1)")], "fields.u.equation", "delay(u, tau)"),
    "remainder": ([("at(u, 0.5)", "t % 2")], "observables.y", "mod(a, b)"),
    "periodic end": ([('"u = 0"', '"periodic"')], "boundary.x_min", 'domain.periodic = ["x"]'),
    "joined conditions": ([("u = 0", "u = 0 and dx(u) = 0")], "x_min", '["u = 0", "dx(u) = 0"]'),
    "event at a value": (with_event('when = "s = 1"'), "events[1].when", "Use < or >"),
    "event when it is time": (with_event('when = "t == 2"'), "events[1].when", "time = 2"),
    "event in each period": (with_event('when = "mod(t, 2) == 0"'), "events[1].when", "mod(t, P) < P/2"),
    "condition as a time": (with_event('time = "s > 1"'), "events[1].time", "write `when`"),
    "misspelt name": ([("at(u, 0.5)", "at(flx, 0.5)")], "observables.y", "Did you mean 'flux'"),
    "unknown key": ([("initial", "inital")], "fields.u.inital", "Did you mean 'initial'"),
    "unknown section": ([("[definitions]", "[definition]")], "definition", "Did you mean 'definitions'"),
    "missing condition": ([('boundary.x_max = "flux = 0"', "")], "fields.u.boundary.x_max", "missing"),
    "needless condition": ([("-dx(flux)", "-u")], "fields.u.boundary.x_min", "takes no condition"),
    "two for first order": ([("-dx(flux)", "-dx(u)")], "fields.u.boundary", "one condition too many"),
    "third order": ([("-dx(flux)", "dx(dx(flux))")], "fields.u.boundary", "is of third order"),
    "circle": ([('"-D*dx(u)"', '"a"\na = "2*flux"')], "definitions.", "circular"),
    "start outside": ([("start = 1", "start = 20")], "parameters.D.start", "outside the bounds"),
    "name twice": ([('flux = "-D', 'D = 1\nflux = "-D')], "definitions.D", "taken by parameters.D"),
    "reserved name": ([('flux = "-D', 'exp = 1\nflux = "-D')], "definitions.exp", "fixed meaning"),
    "no equals sign": ([('"u = 0"', '"u"')], "fields.u.boundary.x_min", "two sides"),
    "nonlinear in dt": ([("dt(u) =", "dt(u)^2 =")], "fields.u.equation", "nonlinear in dt"),
    "outside the domain": ([("0.5)", "5)")], "observables.y", "outside the domain [0, 1]"),
    "position in a state": (with_states(("v", "dt(v) = u")), "states.v.equation", "Use at("),
    "index 2": (with_states(("v", "dt(v) = w"), ("w", "v = sin(t)")), "states.w.equation", "index"),
    "undetermined": (with_states(("v", "dt(v) = 1"), ("w", "dt(v) = 2")), "states.", "do not determine"),
    "under-determined": (with_interface("after(u) = before(u)"), "fields.u.interface.b", "under-determined"),
    "over-determined": (
        with_interface(*["after(u) = before(u)"] * 3),
        "fields.u.interface.b",
        "over-determined",
    ),
    "no side": (with_interface("u = 1", "after(u) = 1"), "fields.u.interface.b", "which side"),
    "gap": ([("x = [0, 1]", LAYERS.replace("[0.5", "[0.6"))], "regions.b.x", "without gap"),
    "time before the start": ([("[0.1,", "[-0.1,")], "domain.t_start", "before the start"),
    "unknown plugin": ([(END, f'[method]\nintegrator = "bfd"\n{END}')], "method.integrator", "'bdf'"),
    "unknown option": ([(END, f"[method]\nintegrator.rtl = 1\n{END}")], "method.integrator.rtl", "'rtol'"),
    "huge grid": ([(END, f"[method]\ndiscretizer.points = 1000000000\n{END}")], "points", "at most"),
    "later format": ([("[parameters]", "format = 2\n[parameters]")], "format", "Upgrade"),
    "bad TOML": ([('"u = 0"', "u = 0")], "line 11", "quotes"),
    "decimal comma": ([("initial = 1", "initial = 1,5")], "line 10", "as in 0.5"),
    "bare point": ([("start = 1", "start = .5")], "line 3", "as in 0.5"),
    "backslash": ([("[parameters]", 'extends = "C:\\Users\\a"\n[parameters]')], "line 2", "with '/'"),
    "table twice": ([(END, f"[domain]\n{END}")], "line 13", "only once"),
    "quotient": ([("dt(u)", "du/dt")], "fields.u.equation", "dt(u), dx(u), dx(dx(u))"),
    "subscript": ([("-dx(flux)", "D*u_xx")], "fields.u.equation", "dx(dx(u))"),
    "dxx": ([("-dx(flux)", "D*dxx(u)")], "fields.u.equation", "dx(dx(u))"),
    "Laplacian": ([("-dx(flux)", "laplace(u)")], "fields.u.equation", "div(D*dx(u))"),
    "ln": ([("-dx(flux)", "ln(u)")], "fields.u.equation", "is log()"),
    "Euler's number": ([("-dx(flux)", "e^u")], "fields.u.equation", "exp(1)"),
    "field as a function": ([("at(u, 0.5)", "u(0.5)")], "observables.y", "at(u, x)"),
    "no position": ([("at(u, 0.5)", "at(u)")], "observables.y", "at(u, x)"),
    "bare boundary value": ([('"u = 0"', "0")], "fields.u.boundary.x_min", 'x_min = "u = 0"'),
    "one bracket": ([(END, f"[events]\ntime = 1\n{END}")], "events", "[[events]]"),
    "swapped components": (
        [("x = [0, 1]", "x = [0, 1]\nz = [0, 1]"), ("-dx(flux)", "div(dz(u), dx(u))"), ("0.5)", "0.5, 0)")],
        "fields.u.boundary",
        "in the order x, z",
    ),
    "sheet without a file": ([(END, f"[experiments.a]\nsheet = 2\n{END}")], "experiments.a.sheet", "`file`"),
    "extends itself": ([("[parameters]", 'extends = "bad.toml"\n[parameters]')], "extends", "circle"),
}
FAILURES = {
    "initial value": ([("initial = 1", 'initial = "log(x - 2)"')], "fields.u.initial", "not finite"),
    "equation": ([("-dx(flux)", "-dx(flux) + sqrt(-D)")], "fields.u.equation", "not finite"),
    "condition": ([('"u = 0"', '"u^2 = -1"')], "fields.u.boundary.x_min", "t = 0"),
    "observable": ([("at(u, 0.5)", "log(-at(u, 0.5))")], "observables.y", "not finite"),
    "blow-up": (with_states(("v", "dt(v) = 100 + v^2")), "states.v.equation", "t = 0.157"),
}


@pytest.mark.parametrize("command", ["fit", "check"])
@pytest.mark.parametrize("case", [*BAD_INPUT, *FAILURES])
def test_one_clear_message(case, command, tmp_path, capsys):
    changes, key, phrase = (BAD_INPUT | FAILURES)[case]
    text = GOOD
    for old, new in changes:
        assert old in text
        text = text.replace(old, new, 1)
    (tmp_path / "bad.toml").write_text(text)
    assert main([command, str(tmp_path / "bad.toml")]) == (2 if case in BAD_INPUT else 1)
    (message,) = [line for line in capsys.readouterr().err.splitlines() if "compiling" not in line]
    assert "bad.toml" in message
    assert key in message
    assert phrase in message


@pytest.mark.parametrize(
    ("diffusion", "warns"),
    [("dr(dr(u))", True), ("dr(D*dr(u))", True), ("div(dr(u))", False), ("dr(dr(u)) + 2*dr(u)/r", False)],
)
def test_a_sphere_with_the_diffusion_of_a_slab_draws_a_warning(diffusion, warns, tmp_path, capsys):
    text = GOOD.replace("x = [0, 1]", 'r = [0.1, 1]\ngeometry = "sphere"').replace("-dx(flux)", diffusion)
    (tmp_path / "sphere.toml").write_text(text.replace("dx(", "dr(").replace(".x_", ".r_"))
    assert main(["check", str(tmp_path / "sphere.toml")]) == 0
    assert ("diffusion of a slab" in capsys.readouterr().err) == warns


def test_a_case_of_identify_is_sent_to_its_command(capsys):
    assert main(["fit", "film"]) == 2
    assert "fieldfit identify film" in capsys.readouterr().err


def test_data_without_times_are_told_of_steady_states(tmp_path, capsys):
    (tmp_path / "bad.toml").write_text(GOOD.replace("t = [0.1, 0.2]", ""))
    assert main(["fit", str(tmp_path / "bad.toml")]) == 2
    assert "add a column t that holds inf" in capsys.readouterr().err
