"""Values at given positions, by interpolation within one region."""

import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np
from scipy import sparse

from fieldfit.base.arrays import Array, Indices
from fieldfit.base.errors import InputError
from fieldfit.discretization import monotone
from fieldfit.discretization.grid import SLACK, Patch, within
from fieldfit.discretization.rings import unrolled, wrapped
from fieldfit.discretization.stencils import along, interpolation_matrix, stencil_matrix
from fieldfit.model.model import Model, in_region
from fieldfit.symbolic.evaluate import evaluate
from fieldfit.symbolic.expression import ZERO, Expr, call, constant, where
from fieldfit.symbolic.linear import Matrix, apply, combine, selection


class Sampler(Protocol):
    """As much of a `Scheme` as interpolation needs."""

    model: Model
    patches: Sequence[Patch]
    monotone: bool
    interpolation_points: int

    def samples(self, e: Expr, patch: Patch) -> tuple[Expr, list[Array]]: ...


def probe(scheme: Sampler, e: Expr, position: Sequence[Expr], count: int = 1) -> Expr:
    """`at(e, *position)`, for `count` positions at once. One on an interface belongs to the region before."""
    model = scheme.model
    if not any(x.has("unknown", "rate") for x in position):
        start = np.column_stack(
            [np.full(count, evaluate(x, model.inputs, model.t_start), float) for x in position]
        )
        if is_rigid(scheme) and all(map(model.is_known, position)):
            values, sampling = sampled(scheme, e, start)
            return apply(sampling, values)
        _locate(scheme, start)
    position = [wrapped(model, name, x) for name, x in zip(model.coordinates, position, strict=True)]
    result = constant(math.nan)  # outside the domain, which a solver takes as a failed step
    for patch in reversed(scheme.patches):
        values, points = scheme.samples(in_region(e, patch.index), patch)
        if patch.opened is not patch:
            repeat, points = unrolled(patch, points, scheme.interpolation_points)
            values = apply(repeat, values)
        shape, inside = [len(axis) for axis in points], constant(1)
        if count > 1:  # each position gets a copy of the values, along a last axis
            size = math.prod(shape)
            values, shape = apply(selection(np.repeat(np.arange(size), count), size), values), [*shape, count]
        for i, (axis, x) in enumerate(zip(patch.axes, position, strict=True)):
            reference = (x - axis.low) / axis.length
            values = _moving(scheme, values, points[i], reference, shape[i:])
            inside = inside * within(reference)
        result = where(inside, values, result)
    return result


def is_rigid(scheme: Sampler) -> bool:
    """Whether no end of a region depends on a parameter."""
    return all(end.op == "number" for p in scheme.patches for a in p.axes for end in (a.low, a.length))


def sampled(scheme: Sampler, e: Expr, positions: Array | None) -> tuple[Expr, Matrix]:
    """Values of `e`, and the matrix that takes them to the positions, or else to the nodes."""
    if positions is None:
        references = np.vstack([_grid_points(patch) for patch in scheme.patches])
        owners = np.concatenate([np.full(patch.opened.nodes.size, patch.index) for patch in scheme.patches])
    else:
        owners, references = _locate(scheme, positions)
    values, matrices = [], []
    for patch in scheme.patches:
        at = references[owners == patch.index]
        if len(at):
            samples, points = scheme.samples(in_region(e, patch.index), patch)
            repeat = None
            if patch.opened is not patch:
                repeat, points = unrolled(patch, points, scheme.interpolation_points)
            if scheme.monotone and positions is not None:
                samples = samples if repeat is None else apply(repeat, samples)
                values.append(monotone.at_positions(samples, points, at))
                matrices.append(sparse.eye_array(len(at), format="csr"))
            else:
                values.append(samples)
                matrix = interpolation_matrix(points, at, scheme.interpolation_points)
                matrices.append(matrix if repeat is None else matrix @ repeat)
    sampling = sparse.block_diag(matrices, format="csr") if len(matrices) > 1 else matrices[0]
    if len(matrices) > 1:
        sampling = sampling[np.argsort(np.argsort(owners, kind="stable"))]
    return concatenated(values, [matrix.shape[1] for matrix in matrices]), sampling


def node_positions(scheme: Sampler) -> Array:
    """The coordinates of all nodes, at the start values of the parameters."""
    return np.vstack(
        [low + length * _grid_points(p) for p in scheme.patches for low, length in [_box(scheme, p)]]
    )


def concatenated(parts: Sequence[Expr], sizes: Sequence[int]) -> Expr:
    if len(parts) == 1:
        return parts[0]
    ends = np.cumsum(sizes)
    places = (
        selection(np.arange(end - size, end), ends[-1]).T for size, end in zip(sizes, ends, strict=True)
    )
    return combine(zip(places, parts, strict=True))


def _grid_points(patch: Patch) -> Array:
    nodes = (axis.nodes for axis in patch.opened.axes)
    return np.column_stack([x.ravel() for x in np.meshgrid(*nodes, indexing="ij")])


def _box(scheme: Sampler, patch: Patch) -> Array:
    return np.array([[scheme.model.at_start(e) for e in (axis.low, axis.length)] for axis in patch.axes]).T


def _locate(scheme: Sampler, positions: Array) -> tuple[Indices, Array]:
    """For each position its patch, and its coordinates in [0, 1] there."""
    model = scheme.model
    if model.periodic:
        each = (
            wrapped(model, name, constant(x)) for name, x in zip(model.coordinates, positions.T, strict=True)
        )
        positions = np.column_stack([np.full(len(positions), evaluate(x, model.inputs)) for x in each])
    owners, references = np.full(len(positions), -1), np.zeros_like(positions)
    for patch in reversed(scheme.patches):
        low, length = _box(scheme, patch)
        with np.errstate(over="ignore"):
            local = (positions - low) / length
        inside = (np.abs(local - 0.5) <= 0.5 + SLACK).all(axis=1)
        owners[inside], references[inside] = patch.index, local[inside].clip(0, 1)
    if (owners < 0).any():
        low, high = _box(scheme, scheme.patches[0])[0], _box(scheme, scheme.patches[-1]).sum(axis=0)
        names, position = scheme.model.coordinates, positions[owners.argmin()]
        given = ", ".join(f"{name} = {x:g}" for name, x in zip(names, position, strict=True))
        domain = " x ".join(f"[{a:g}, {b:g}]" for a, b in zip(low, high, strict=True))
        raise InputError(f"the position {given} is outside the domain {domain}. Check it and its unit.")
    return owners, references


def _moving(scheme: Sampler, values: Expr, points: Array, at: Expr, shape: Sequence[int]) -> Expr:
    """Interpolate along the first axis at a position that moves: evaluate every piece, and keep one."""
    others = math.prod(shape[1:])
    if at.size > 1:
        at = apply(selection(np.arange((len(points) - 1) * others) % at.size, at.size), at)
    polynomial = (
        monotone.on_each_piece(values, points, at, shape)
        if scheme.monotone
        else _on_each_piece(values, points, at, shape, scheme.interpolation_points)
    )
    edges = np.concatenate([[-np.inf], points[1:-1], [np.inf]])
    lower, upper = (constant(np.repeat(each, others)) for each in (edges[:-1], edges[1:]))
    chosen = where(call("and", call("le", lower, at), call("lt", at, upper)), polynomial, 0)
    return apply(along(sparse.csr_array(np.ones((1, len(points) - 1))), 0, shape), chosen)


def _on_each_piece(values: Expr, points: Array, at: Expr, shape: Sequence[int], width: int) -> Expr:
    pieces, begin = np.arange(len(points) - 1), np.repeat(points[:-1], math.prod(shape[1:]))
    polynomial = ZERO
    for degree in reversed(range(min(width, len(points)))):
        matrix = stencil_matrix(points, points[:-1], pieces + 1 - (width + 1) // 2, width, degree)
        coefficient = apply(along(matrix / math.factorial(degree), 0, shape), values)
        polynomial = polynomial * (at - constant(begin)) + coefficient
    return polynomial
