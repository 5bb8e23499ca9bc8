"""Three-point differences in conservation form.

The flux between two nodes is evaluated at their mean state, g((T_i + T_i+1)/2) (u_i+1 - u_i)/h, where
`staggered` takes the mean of g. A product of two gradients at a node is its mean over the two cells, so
that the heat which friction releases equals the kinetic energy which the flux removes.
"""

from scipy import sparse

from fieldfit.core import Expr, Place, Site, symbolic
from fieldfit.plugins.discretizers.staggered import StaggeredScheme


class CellMeanScheme(StaggeredScheme):
    def face_value(self, e: Expr, axis: int, faces: Place) -> Expr:
        mean = super().face_value

        def at_mean(part: Expr) -> Expr | None:
            if part.op in ("field", "d", "div", "dt"):
                return mean(part, axis, faces)
            return None if self.order(part, axis) == 0 else self.value(part, faces)

        return symbolic.rewrite(symbolic.in_region(e, faces.patch.index), at_mean)

    def translate(self, e: Expr, place: Place | None) -> Expr | None:
        if place is not None and e.op == "mul" and Site.FACES not in place.sites:
            for axis, site in enumerate(place.sites):
                if site is Site.NODES and all(self.order(factor, axis) == 1 for factor in e.args):
                    return self._mean_of_cells(e, axis, place)
        return super().translate(e, place)

    def _mean_of_cells(self, e: Expr, axis: int, nodes: Place) -> Expr:
        faces, grid = nodes.moved(axis, Site.FACES), nodes.patch.axes[axis]
        widths = grid.to_faces(grid.spacing, grid.spacing).T
        mean = sparse.diags_array(1 / widths.sum(axis=1)) @ widths
        return symbolic.apply(faces.along(axis, mean.tocsr()), self.value(e, faces))
