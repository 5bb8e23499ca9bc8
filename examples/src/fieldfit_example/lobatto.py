"""Spectral collocation: one polynomial in each region, through the Legendre-Gauss-Lobatto points.

A prescribed flux enters the end node's equation as its misfit over that node's quadrature weight, which
is what Galerkin's method gives with this quadrature.
"""

from dataclasses import replace

import numpy as np
from scipy.special import eval_legendre, roots_jacobi

from fieldfit.core import Scheme, Site, assemble, make_patches, stencil_matrix, symbolic


def lobatto_rule(count, grading):
    """Points and weights on [0, 1], stretched so that the last cell is `grading` times the first."""
    x = np.concatenate([[-1], roots_jacobi(count - 2, 1, 1)[0], [1]])
    weights = 1 / (count * (count - 1) * eval_legendre(count - 1, x) ** 2)
    bend = (grading - 1) / (grading + 1)
    return (x + 1) / 2 + bend * (x * x - 1) / 4, weights * (1 + bend * x)


class LobattoScheme(Scheme):
    interpolation_points = 10
    central = False

    def __init__(self, model, patches, grading):
        self.weights, moved = {}, []
        for patch in patches:
            axes = []
            for i, axis in enumerate(patch.axes):
                nodes, self.weights[patch.index, i] = lobatto_rule(len(axis.nodes), grading)
                axes.append(replace(axis, nodes=nodes, spacing=np.diff(nodes)))
            moved.append(replace(patch, axes=axes))
        super().__init__(model, moved)

    def derivative(self, e, axis, place, power):
        nodes, grid = place.moved(axis, Site.NODES), place.patch.axes[axis]
        count, values = len(grid.nodes), self.value(e, nodes)
        matrix = stencil_matrix(grid.nodes, grid.nodes, np.zeros(count, int), count, derivative=1)
        slope = symbolic.apply(nodes.along(axis, matrix), values)
        if self.order(e, axis) > 0:  # a flux, whose value at an end follows the boundary conditions
            for site, outward in ((Site.LOW, -1), (Site.HIGH, 1)):
                pick, weight = nodes.end_selection(axis, site), self.weights[place.patch.index, axis]
                misfit = self.value(e, nodes.moved(axis, site)) - symbolic.apply(pick, values)
                slope += symbolic.apply(pick.T * outward / weight[min(0, -outward)], misfit)
        result = slope / grid.length
        if power:  # add power * e / r, which on the axis is power * de/dr
            radius = nodes.spread(axis, grid.coordinate(grid.nodes))
            on_axis = symbolic.where(symbolic.call("eq", radius, 0), symbolic.ONE, symbolic.ZERO)
            result += power * (on_axis * result + (1 - on_axis) * values / (radius + on_axis))
        if place.sites[axis].is_end:
            return symbolic.apply(nodes.end_selection(axis, place.sites[axis]), result)
        return result

    def quadrature(self, e, patch, axis):
        grid, weights = patch.axes[axis], symbolic.constant(self.weights[patch.index, axis])
        return grid.length * weights * grid.coordinate(grid.nodes) ** grid.power


class Lobatto:
    def __init__(self, options):
        self.options = options

    def discretize(self, model):
        points, grading = (self.options.points, self.options.grading) if model.coordinates else (None, None)
        return assemble(LobattoScheme(model, make_patches(model, points, grading), grading))
