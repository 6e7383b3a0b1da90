"""The PSF of an array detector, such as the Airyscan, after pixel reassignment."""

import itertools
import math
from dataclasses import replace

import numpy as np

from fluodecon import Array, Optics, Register, hookimpl, warn

from ._composite import FineGrid, Pinholed
from ._sampling import known

_ELEMENTS = 32
_USUAL_DETECTOR_AU = 1.25


class Airyscan(Pinholed):
    """An array detector whose images are reassigned: h(r) = Σ_d h_ex(r + d/2) · h_em(r − d/2).

    d runs over the detector, whose diameter is given as the pinhole. The CZI reader reassigns raw
    Airyscan data. The model is not meant for data that ZEN has processed.
    """

    default_for = "airyscan"

    def combine(self, optics: Optics, grid: FineGrid) -> Array:
        if optics.pinhole_au is None:
            warn(
                f"The detector's diameter is unknown: {_USUAL_DETECTOR_AU} Airy units is assumed. "
                "Give --pinhole-au."
            )
        diameter = _USUAL_DETECTOR_AU if optics.pinhole_au is None else optics.pinhole_au
        reach = self.pinhole_radius_um(replace(optics, pinhole_au=diameter)) / 2
        finest = self.nyquist(optics)[1]
        dy, dx = (step or finest for step in grid.steps[1:])
        top, left = math.ceil(reach / dy), math.ceil(reach / dx)
        depth, height, width = grid.shape
        wide = FineGrid((depth, height + 2 * top, width + 2 * left), (grid.steps[0], dy, dx))
        element = replace(optics, pinhole_au=diameter / math.sqrt(_ELEMENTS))
        excitation = self.focus(optics, self.excitation_nm(optics), wide)
        detection = self.through_pinhole(element, known(optics, "emission_nm"), wide)

        def moved(focus: Array, j: int, i: int) -> Array:
            return focus[:, top + j : top + j + height, left + i : left + i + width]

        # The sum needs no finer steps than the PSF's own detail.
        tall, across = (max(int(finest / step), 1) for step in (dy, dx))
        rows = range(-(top // tall) * tall, top + 1, tall)
        columns = range(-(left // across) * across, left + 1, across)
        total = np.zeros(grid.shape, np.float32)
        for j, i in itertools.product(rows, columns):
            inside = 0.5 + (reach - math.hypot(j * dy, i * dx)) / max(tall * dy, across * dx)
            if inside > 0:
                total += min(inside, 1) * moved(excitation, j, i) * moved(detection, -j, -i)
        return total


@hookimpl
def register_psfs(register: Register) -> None:
    register(Airyscan)
