"""Names what went wrong at the microscope."""

from collections.abc import Mapping

import numpy as np

from fluodecon import Array, Register, Sample, Screen, Shape, hookimpl, note, warn

#: A fault is noted from this share of the restored image, and warned of from that. A tenth raises
#: the error of a good result by about a tenth too.
_NOTED, _HARMFUL = 0.03, 0.1


class Faults(Screen):
    """Warns of shifted lines, stripes, planes out of step, and optics that the image contradicts.

    A fault that is too small to harm the result gets a note. No voxel is left out.
    """

    staged = True

    def surveyed(self, sample: Sample) -> Screen:
        from ._lines import line_offset
        from ._patch import patch_of
        from ._planes import copied_plane, flicker
        from ._sequence import broken_sequence
        from ._sharpness import axial_sharpness, lateral_sharpness, sectioning
        from ._stripes import banding, ripple

        # A fault can pass for those after it, so the first that does harm ends the search.
        of_optics = [lateral_sharpness, axial_sharpness, sectioning]
        checks = [line_offset, ripple, banding, copied_plane, flicker, *of_optics, broken_sequence]
        with np.errstate(all="ignore"):
            patch = patch_of(sample)
            for check in checks:
                if not (fault := patch and check(patch)):
                    continue
                if fault.harm > _HARMFUL:
                    warn(f"{fault.finding} {fault.remedy}")
                    status = "contradicted" if check in of_optics else None
                    note("microscope", fault.finding, fault=True, psf_check=status)
                    break
                if fault.harm > _NOTED:
                    note("microscope", f"{fault.finding} That should do little harm.")
        return self

    def find(self, block: Array, origin: Shape) -> Mapping[str, Array]:
        return {}


@hookimpl
def register_screens(register: Register) -> None:
    register(Faults)
