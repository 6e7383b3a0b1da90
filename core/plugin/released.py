"""Released members of the base classes that are no part of a kind's contract.

They are the fast paths of the built-in solvers, and the earlier names of renamed members.
"""

from collections.abc import Callable, Iterator
from typing import Any, ClassVar

from ..imaging.arrays import Array, Shape

#: By kind, a member's earlier name and its present one.
_RENAMED = {
    "regularizer": [("suffices", "prevents_overfitting")],
    "solver": [("grades", "allows_graded_margin")],
    "scaling": [("grades", "allows_graded_margin")],
}
#: A function `(w, rows)` that yields three things for each section `w[:, y]` in `rows`: its share
#: of R, its ∇R, and its stiffness k, where diag(k / w) bounds the curvature of R.
Sections = Callable[[Array, range], Iterator[tuple[float, Array, Array]]]


def alias_renamed_members(plugin: Any) -> None:
    """Give a plugin class both names of each renamed member, whichever of them it defines."""
    for names in _RENAMED.get(getattr(plugin, "kind", ""), ()):
        plugin.__class_vars__.update(names)
        nearest = next(vars(cls) for cls in plugin.__mro__ if vars(cls).keys() & set(names))
        for name, other in (names, names[::-1]):
            if name not in nearest:
                setattr(plugin, name, nearest[other])


class OperatorFastPath:
    """Lets a solver keep its gradient in the operator's own memory."""

    #: Whether `adjoint` reads all of `r` before it writes. No built-in solver asks any more.
    reads_first: ClassVar[bool] = False
    #: How often it has been applied, if it counts. Only then does a solver use `spare_rows`.
    calls: int | None = None

    def spare_rows(self) -> Array | None:
        """Float32 memory that is idle between calls: a row for each plane of the domain.

        Both `r` and `out` of `adjoint` may lie in it, each plane at the start of its own row.
        """
        return None


class RegularizerFastPath:
    """Lets a solver get R and its derivatives in one pass, with no whole arrays."""

    #: Whether `sections` is there, so that a solver may plan for less memory.
    fused: ClassVar[bool] = False

    def sections(self, shape: Shape, spacing: tuple[float, float, float]) -> Sections | None:
        """The fast path for one thread, if there is one."""
        return None
