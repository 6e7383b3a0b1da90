"""Makes a PSF from beads that may have been recorded by a stage scan, and so lean.

Moving each plane by whole pixels sets the beads nearly upright and leaves their noise as it is.
"""

import numpy as np

from fluodecon import Array

from ._distil import distil

#: Beads move by at most this many pixels from one plane to the next.
_MOST_LEAN = 16
#: They lean if planes match this many times better when moved than as they are.
_BETTER = 1.15


def distil_any(raw: Array) -> tuple[Array, str]:
    """Like `distil`. The PSF leans as the beads do."""
    axis, lean, brightest = lean_of(raw)
    if not lean:
        return distil(raw)
    psf, account = distil(_slanted(raw, axis, -lean, brightest))
    pads = [(abs(lean) * (len(psf) // 2) * (a == axis),) * 2 for a in range(3)]
    return _slanted(np.pad(psf, pads), axis, lean, len(psf) // 2), account


def _slanted(stack: Array, axis: int, lean: int, fixed: int) -> Array:
    return np.stack([np.roll(p, lean * (z - fixed), axis - 1) for z, p in enumerate(stack)])


def lean_of(raw: Array) -> tuple[int, int, int]:
    """The axis and the whole pixels by which beads move for each plane, and the brightest plane."""
    views = []
    for plane in raw:
        # The dimmest of four neighbours is free of hot pixels.
        rows = np.minimum(plane[1:], plane[:-1])
        light = np.minimum(rows[:, 1:], rows[:, :-1])
        views.append([light.max(axis=across) - np.median(light[::4]) for across in (1, 0)])
    found = (_BETTER, 2, 0)
    for axis, profiles in enumerate(zip(*views, strict=True), start=1):
        view = np.array(profiles, float)
        view = np.maximum(view - 0.2 * view.max(), 0)
        scores = {
            lean: np.vdot(np.roll(view[:-1], lean, 1), view[1:])
            for lean in range(-_MOST_LEAN, _MOST_LEAN + 1)
            if 3 * abs(lean) < view.shape[1]
        }
        best = max(scores, key=scores.__getitem__)
        found = max(found, (scores[best] / (scores[0] or 1e-30), axis, best))
    return *found[1:], int(view.max(axis=1).argmax())
