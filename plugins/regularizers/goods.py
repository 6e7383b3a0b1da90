"""Good's roughness."""

from collections.abc import Iterator

import numpy as np

from fluodecon import Array, Register, Spacing, dot, hookimpl

from ._smoothed import Smoothed

_Side = tuple[slice, ...]


class GoodsRoughness(Smoothed):
    """Smooths dim parts more than bright ones: R = Σ |∇w|² / (w + δ) = 4 Σ |∇√(w + δ)|²."""

    name = "goods"
    share = 0.01

    def value(self, w: Array, spacing: Spacing) -> float:
        root, total = self._root(w), 0.0
        for here, there, stiffness in _edges(w, spacing):
            rise = root[there] - root[here]
            total += stiffness * dot(rise, rise)
        return total

    def gradient(self, w: Array, spacing: Spacing) -> Array:
        root = self._root(w)
        gradient = np.zeros_like(root)
        for here, there, stiffness in _edges(w, spacing):
            rise = root[there] - root[here]
            rise *= stiffness
            gradient[here] -= rise
            gradient[there] += rise
        gradient /= root
        return gradient

    def split(self, w: Array, spacing: Spacing) -> tuple[Array, Array]:
        root = self._root(w)
        u = _neighbours(root, spacing)
        u /= root
        return _neighbours(np.broadcast_to(root.dtype.type(1), root.shape), spacing), u

    def hessian_diagonal(self, w: Array, spacing: Spacing) -> Array:
        root = self._root(w)
        return _neighbours(root, spacing) / (2 * root * root * root)

    def _root(self, w: Array) -> Array:
        root: Array = np.maximum(w, 0.0) + self._delta()
        return np.sqrt(root, out=root)


def _edges(w: Array, spacing: Spacing) -> Iterator[tuple[_Side, _Side, float]]:
    """For each axis, the two ends of every pair of neighbours, and 4 / side²."""
    for axis, side in enumerate(spacing):
        if w.shape[axis] > 1:
            before = (slice(None),) * axis
            yield (*before, slice(-1)), (*before, slice(1, None)), 4 / side**2


def _neighbours(root: Array, spacing: Spacing) -> Array:
    """The sum of each voxel's neighbours, weighted as their edges are."""
    total = np.zeros(root.shape, root.dtype)
    for here, there, stiffness in _edges(root, spacing):
        total[here] += stiffness * root[there]
        total[there] += stiffness * root[here]
    return total


@hookimpl
def register_regularizers(register: Register) -> None:
    register(GoodsRoughness)
