"""The widths of a PSF."""

from dataclasses import replace

import numpy as np

from fluodecon import Array, Optics, PsfModel
from fluodecon_plugins.numerics import measure_peak

#: A profile is sampled this many times more finely than the voxels.
_FINER = 7
#: It is followed at most this many voxels each way.
_REACH = 40


def fwhm_in_voxels(model: PsfModel, optics: Optics, psf: Array) -> list[float | None]:
    """The full width at half maximum along Z, Y and X; None where `psf` is too short to show it.

    A computed model is sampled finely for this, so that the voxels' own width does not add to it.
    """
    from scipy.interpolate import CubicSpline

    peak = [int(index) for index in np.unravel_index(psf.argmax(), psf.shape)]
    widths: list[float | None] = []
    for axis, length in enumerate(psf.shape):
        if length < 3:
            widths.append(None)
            continue
        if "voxel_um" in model.needs():
            dz, dy, dx = (side and side / _FINER for side in optics.voxel_um)
            count = 2 * min(length // 2, _REACH) * _FINER + 1
            z, y, x = (count if a == axis else 1 for a in range(3))
            profile = model.compute(replace(optics, voxel_um=(dz, dy, dx)), (z, y, x)).ravel()
        else:
            samples = psf[tuple(slice(None) if a == axis else i for a, i in enumerate(peak))]
            profile = CubicSpline(np.arange(length), samples)(np.arange(0, length - 1, 1 / _FINER))
        low, top = profile < profile.max() / 2, profile.argmax()
        shown = low[:top].any() and low[top:].any()
        widths.append(float(measure_peak(profile).fwhm[0]) / _FINER if shown else None)
    return widths
