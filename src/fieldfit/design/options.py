"""The options that a design is given and has no use for."""

from collections.abc import Collection, Iterator

from fieldfit.base.findings import Code, CodedWarning
from fieldfit.base.internal import internal
from fieldfit.design.task import Task


def idle_options(task: Task, given: Collection[str], saved: bool) -> Iterator[CodedWarning]:
    """`given` names the caller's arguments, and `saved` says whether the plan is written."""
    root = internal(task.problem).root
    method, design = root.section("method"), root.section("design")
    estimates = task.objective.criterion.name != "discrimination"
    later = "It is kept for the fit of the plan." if saved else "Only a fit uses it."
    reasons = {
        "solver": (
            "solver" in given or ("solver" in method and not saved),
            f"a design has its own optimizer. {later}",
        ),
        "shooting": (task.method.shooting, f"a design simulates each experiment in one piece. {later}"),
        "overwrite": (
            "overwrite" in given and not saved,
            "nothing is saved. Name a folder, as in --out plan.",
        ),
        "starts": (
            task.starts > 1 and not task.controls,
            "starts differ in the controls, and there are none.",
        ),
        "shifts": ("shifts" in design and task.shifts and not task.model.free, "there is no free parameter."),
        "points": ("points" in given and not task.model.coordinates, "the model has no grid."),
        "data": (
            "data" in given and not (task.earlier and (estimates or saved)),
            "this design does not count on earlier measurements.",
        ),
    }
    for name, (idle, reason) in reasons.items():
        if idle:
            yield CodedWarning(Code.UNUSED_OPTION, f"`{name}` has no effect on the design: {reason}", [name])
