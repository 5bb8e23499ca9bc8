"""Secant estimates of S = Σ rᵢ ∇²rᵢ - Σ λᵢ ∇²cᵢ, the part of the Hessian that Gauss-Newton leaves out."""

from dataclasses import replace

import numpy as np

from fieldfit.core import Array, LinearModel, norm


def sized(second: Array, step: Array, structured: Array) -> Array:
    """S, shrunk to the curvature just seen, so that it vanishes with the residuals."""
    along = abs(float(step @ second @ step))
    return second * min(1.0, abs(float(step @ structured)) / along) if along > 0 else second


def secant_update(second: Array, step: Array, structured: Array, full: Array) -> Array:
    """The sized update of Dennis, Gay and Welsch.

    Afterwards S `step` = `structured`, the part of the gradient's change `full` that is due to the change
    in the Jacobians.
    """
    second = sized(second, step, structured)
    curvature = float(step @ full)
    if not curvature > 1e-8 * norm(step) * norm(full):
        return second
    miss, direction = structured - second @ step, full / curvature
    half = np.outer(miss - 0.5 * float(miss @ step) * direction, direction)
    updated: Array = second + half + half.T
    return updated if np.isfinite(updated).all() else np.zeros_like(second)


def augmented(model: LinearModel, second: Array, multipliers: Array) -> LinearModel:
    """The model with the Hessian RᵀR + S, in least-squares form. Negative curvature is reflected."""
    gradient = model.vector @ model.matrix
    # Only the curvature along the active bounds and constraints matters. Across them it is made positive.
    free = np.where(gradient > multipliers @ model.normals, model.lower, model.upper) != 0
    hessian = model.matrix.T @ model.matrix + second * np.outer(free, free)
    if (active := (multipliers != 0) & model.normals.any(axis=1)).any():
        normals = model.normals[active]
        weighted = normals.T * (10 * np.abs(hessian).max() / (normals**2).sum(axis=1))
        hessian, gradient = hessian + weighted @ normals, gradient + weighted @ model.constraints[active]
    scale = np.sqrt(np.abs(np.diag(hessian)))
    scale[scale == 0] = 1.0
    eigenvalues, vectors = np.linalg.eigh(hessian / scale / scale[:, None])
    roots = np.sqrt(np.maximum(np.abs(eigenvalues), 1e-14))
    matrix = roots[:, None] * vectors.T * scale
    return replace(model, matrix=matrix, vector=(gradient / scale) @ vectors / roots)
