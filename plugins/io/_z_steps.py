"""Whether the planes' own positions lie evenly along Z."""

from collections.abc import Sequence

import numpy as np

from fluodecon import Array

#: A step may be off by this share. Focus drives report less than that with every plane.
_TOLERANCE = 0.4


def uneven_steps(positions_um: Sequence[float | None], stated_um: float | None) -> list[str]:
    """A note if the positions are uneven, given the Z step that the file states."""
    if len(positions_um) < 3 or None in positions_um:
        return []
    positions = np.array(positions_um, float)
    steps = np.diff(positions)
    usual = np.sort(steps)[len(steps) // 2]
    odd = np.flatnonzero(abs(steps - usual) > _TOLERANCE * abs(usual))
    if not len(odd) or (stated_um and _explained(positions, stated_um)):
        return []
    steps *= np.sign(usual) or 1
    return [
        f"The Z steps are uneven: by the planes' own positions, {len(odd)} of {len(steps)} differ "
        f"from the usual {abs(usual):.3g} µm, first {steps[odd[0]]:.3g} µm after plane {odd[0]} "
        "(counted from 0). Keep an even part with the crop stage, put planes of NaN into the gaps, "
        "or record the stack again."
    ]


def _explained(positions: Array, step: float) -> bool:
    """Whether they are even ones that were rounded, or those of a drive that stood still."""
    travel = step * np.arange(len(positions)) * np.sign(positions[-1] - positions[0])
    digits = (d for d in range(4) if np.allclose(positions, positions.round(d), rtol=0, atol=1e-6))
    last = next(digits, 4)
    rounded = (
        abs(step - round(step, last)) > 1e-6 and np.ptp(positions - travel) < 1.01 * 10.0**-last
    )
    return bool(rounded or np.ptp(positions) < step * (len(positions) - 1) / 4)
