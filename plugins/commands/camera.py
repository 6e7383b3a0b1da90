"""The default simulator."""

from typing import Any

from fluodecon import Register, Simulator, hookimpl


class Camera(Simulator):
    """Blurs a phantom that goes on beyond the field, and adds photon noise and read noise."""

    def simulate(self, phantom: Any, psf: Any, shape: Any, voxel_um: Any, **options: Any) -> Any:
        from ._acquisition import simulate

        return simulate(phantom, psf, shape, voxel_um, **options)


@hookimpl
def register_simulators(register: Register) -> None:
    register(Camera)
