"""Which combinations of parameters a Jacobian determines, and how to say so.

Columns are scaled to unit length, so units play no part. A singular value then counts as zero if the
Jacobian's own error could have made it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fieldfit.base.arrays import Array
from fieldfit.base.findings import Code, CodedWarning
from fieldfit.optimize.algebra import column_norms


@dataclass(frozen=True)
class Spectrum:
    """The SVD of a matrix on the directions that constraints allow. `right` and `null` hold rows."""

    left: Array
    singular: Array
    right: Array
    null: Array
    cutoff: float

    @classmethod
    def of(cls, matrix: Array, constraint_jacobian: Array, accuracy: float) -> "Spectrum":
        """`matrix` has columns of length 1 or 0. Directions must leave the linearized constraints alone."""
        cutoff = max(3 * accuracy, 1e-13)
        allowed = np.eye(matrix.shape[1])
        if (constraint_jacobian := constraint_jacobian[constraint_jacobian.any(axis=1)]).size:
            _, singular, right = np.linalg.svd(
                constraint_jacobian / column_norms(constraint_jacobian.T)[:, None]
            )
            allowed = right[(singular > cutoff).sum() :]
        left, singular, right = np.linalg.svd(matrix @ allowed.T)
        rank, right = int((singular > cutoff).sum()), right @ allowed
        return cls(left[:, :rank], singular[:rank], right[:rank], right[rank:], cutoff)

    def undetermined(self) -> NDArray[np.bool_]:
        """The parameters whose share in the null space is more than the matrix's error can leak into it."""
        leak = self.cutoff * column_norms(self.right / self.singular[:, None])
        return column_norms(self.null) > leak.clip(1e-10, 0.1)


def describe_undetermined(
    spectrum: Spectrum, names: Sequence[str], values: Array, idle: NDArray[np.bool_], established: bool = True
) -> list[CodedWarning]:
    """A sentence for each group of parameters that can change together. `values` are scaled like columns.

    That the `idle` ones have no effect is `established` if the numerical error is small beside the misfit.
    """
    lost = spectrum.undetermined()
    sentences = []
    if alone := [names[k] for k in np.flatnonzero(lost & idle).tolist()]:
        sentences.append(no_effect(alone) if established else _effect_unknown(alone))
    projector = spectrum.null.T @ spectrum.null
    for group in _groups(projector, np.flatnonzero(lost & ~idle).tolist()):
        block = projector[np.ix_(group, group)]
        members = [names[k] for k in group]
        sentences.append(
            CodedWarning(Code.NOT_IDENTIFIABLE, _describe(members, block, values[group]), members)
        )
    return sentences


def no_effect(names: Sequence[str]) -> CodedWarning:
    verb, them = ("has", "it") if len(names) == 1 else ("have", "them")
    message = f"{listed(names)} {verb} no measurable effect here, so the data cannot determine {them}."
    return CodedWarning(Code.NO_EFFECT, message, names)


def _effect_unknown(names: Sequence[str]) -> CodedWarning:
    message = (
        f"The effect of {listed(names)} is lost in the integrator's tolerances, which are not small beside "
        "the residuals. Lower rtol, and lower atol or leave it out."
    )
    return CodedWarning(Code.NUMERICAL_ERROR, message, names)


def listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(names[:-1]), *names[-1:])))


def _groups(projector: Array, members: list[int]) -> list[list[int]]:
    """The sets of members that null directions link."""
    groups: list[list[int]] = []
    share = np.sqrt(np.diag(projector))
    for k in members:
        linked = [g for g in groups if (np.abs(projector[k, g]) > 0.01 * share[k] * share[g]).any()]
        groups = [g for g in groups if g not in linked] + [sorted([k, *(j for g in linked for j in g)])]
    return sorted(groups)


def _describe(names: Sequence[str], projector: Array, values: Array) -> str:
    if len(names) == 1:
        return f"The data cannot determine {names[0]}: the other parameters make up for any change in it."
    free = min(max(round(float(np.trace(projector))), 1), len(names) - 1)
    remedy = f"Fix {'one' if free == 1 else free} of them, or add data that tell them apart."
    if free == 1 and values.all():
        powers = projector[np.diag(projector).argmax()] / values
        powers /= powers[np.abs(powers).argmax()]
        if np.allclose(powers, 1.0, atol=0.02):
            return f"{listed(names)} are determined only up to a common factor. {remedy}"
        if np.allclose(np.sort(powers)[:2], [-1.0, 1.0], atol=0.02) and len(names) == 2:
            return f"Only the product of {listed(names)} is determined. {remedy}"
    known = "one combination" if len(names) - free == 1 else f"{len(names) - free} combinations"
    return f"The data determine only {known} of {listed(names)}. {remedy}"
