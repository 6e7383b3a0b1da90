"""The offset between the odd and the even lines of a bidirectional scan."""

import numpy as np
from scipy import fft

from ._patch import SIGNIFICANT, Fault, Patch, product

#: Offsets are tried in these steps, in pixels, up to a quarter of the patch's width.
_STEP = 0.05
#: The aliasing of coarse pixels can pass for an offset up to this size.
_LEAST = 0.25


def line_offset(patch: Patch) -> Fault | None:
    """Each odd line is matched with the mean of its neighbours, in which a slant cancels.

    In a sound image, a shift and its opposite match equally well, whatever the noise.
    """
    flat = patch.values - patch.levels[:, None, None]
    lines = fft.rfft(flat * patch.taper)
    odd, even = lines[:, 1:-1:2], (lines[:, :-2:2] + lines[:, 2::2]) / 2
    cross = (odd * even.conj()).reshape(-1, len(patch.fx))
    shared = cross.mean(axis=0)
    powers = product(odd, odd).mean(axis=(0, 1)) * product(even, even).mean(axis=(0, 1))
    # Knapp and Carter's weights, with a floor under the noise that noise-free images need.
    weights = np.nan_to_num(abs(shared) / (1.05 * powers - abs(shared) ** 2))
    weights[:2] = 0
    offsets = np.arange(-(most := flat.shape[2] // 4), most + _STEP, _STEP)
    turns = np.exp(2j * np.pi * np.outer(offsets, patch.fx))
    best = int((turns @ (weights * shared)).real.argmax())
    votes = -(cross.imag @ (weights * turns[best].imag))
    offset = round(float(offsets[best]), 2) * (-1) ** patch.corner[1]
    if abs(offset) < _LEAST or not votes.sum() > SIGNIFICANT * np.linalg.norm(votes):
        return None
    return Fault(
        f"The odd and even lines lie {abs(offset):.2g} pixels apart, as in a bidirectional scan "
        "whose phase is off.",
        f"Adjust the scanner's phase, or line them up with --set before=line-offset "
        f"--set before.line-offset.pixels={offset:g}.",
        patch.shifted_share(0, offset),
    )
