"""The model of the planned experiment, which has a parameter of its own where the earlier ones do."""

from collections.abc import Mapping
from dataclasses import replace

from fieldfit.base.errors import InputError
from fieldfit.base.internal import internal
from fieldfit.base.section import Section
from fieldfit.model.documents import NAMED, Document, bare_name, merge_documents
from fieldfit.model.model import Model
from fieldfit.model.problem import Problem
from fieldfit.model.reader import read_model
from fieldfit.symbolic.parser import mentioned


def own_parameters(problem: Problem) -> Document:
    """Those that only experiments declare and the shared model uses: as in the last, but without a prior."""
    root = internal(problem).root
    shared = {bare_name(key) for home in NAMED for key in root.section(home)}
    experiments, found = root.section("experiments"), Document()
    used = _names_in({key: entry for key, entry in root.content.items() if key != "experiments"})
    for name in experiments:
        for key, entry in experiments.section(name).section("parameters").content.items():
            if key in used and key not in shared:
                found[key] = (
                    {k: entry[k] for k in entry if k != "prior"} if isinstance(entry, Mapping) else entry
                )
    return found


def _names_in(content: object) -> set[str]:
    if isinstance(content, Mapping | list | tuple):
        return set().union(*map(_names_in, content.values() if isinstance(content, Mapping) else content))
    return mentioned(content) if isinstance(content, str) else set()


def planned_root(problem: Problem) -> Section:
    root = internal(problem).root
    return replace(root, content=merge_documents(root.content, {"parameters": own_parameters(problem)}))


def planned_model(problem: Problem) -> Model:
    root = planned_root(problem)
    try:
        return read_model(root)
    except InputError as error:
        experiments = root.section("experiments")
        for home in ("constants", "tables"):
            for key in (key for name in experiments for key in experiments.section(name).section(home)):
                if repr(key) in error.message:
                    message = (
                        f"only the earlier experiments have '{key}'. Give the planned one its own, here."
                    )
                    raise root.error(home, message) from None
        raise
