import numpy as np
import pytest
import tifffile
from scipy.signal import fftconvolve

import fluodecon
from benchmarks.lifelike_microscope import Microscope
from benchmarks.lifelike_stacks import aligned_error
from fluodecon import FluodeconError, Optics, Registry

SCOPE = Microscope(0.8, 1.0, (0.5, 0.16, 0.16), extra_glass_um=20, astigmatism_nm=30)
IMAGE = np.random.default_rng(0).poisson(50, (12, 32, 32))


def test_noisy_shallow_beads_give_a_clean_deep_psf(fitted, registry, tmp_path):
    truth, optics = SCOPE.psf((41, 49, 49)), Optics(**SCOPE.stated())
    points = np.zeros((19, 96, 96))
    points[9, [25, 70], [30, 66]] = 3000 / truth.max()
    beads = np.random.default_rng(0).poisson(fftconvolve(points, truth, "same") + 100)
    tifffile.imwrite(path := tmp_path / "beads.tif", np.uint16(beads), metadata={"axes": "ZYX"})
    measured = registry.create("psf", {"name": "measured", "file": path})
    with pytest.warns(fluodecon.FluodeconWarning):
        psf = measured.compute(optics, measured.extent(optics, IMAGE.shape))
    model, (note,) = fitted(IMAGE, optics, measured, "from-beads", psf)
    assert np.hypot(model.astigmatism_nm, model.oblique_astigmatism_nm) == pytest.approx(30, abs=5)
    assert aligned_error(model.compute(optics, truth.shape), truth) < 0.08
    assert "fitted to the beads" in note["text"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (SCOPE.stated(), "Give --psf FILE"),
        ({"psf": np.ones((5, 5, 5))}, "Give --modality"),
        ({"psf": np.ones((5, 5, 5)), "modality": "widefield"}, "Give --na"),
        ({"psf": np.ones((5, 5, 5)), **SCOPE.stated(), "modality": "sted"}, "nothing to fit"),
        ({"psf": np.ones((1, 5, 5)), **SCOPE.stated()}, "5 voxels"),
    ],
)
def test_what_is_missing_is_named(options, cause):
    with pytest.raises(FluodeconError, match=cause):
        fluodecon.deconvolve(IMAGE, fit="from-beads", **options)


def test_the_modalitys_model_comes_from_the_callers_registry():
    registry = Registry()

    class Array(type(registry.create("psf", "confocal"))):
        default_for = "confocal"

        def free(self, optics):
            raise FluodeconError("The caller's model was asked.")

    registry.register(Array)
    optics = {**SCOPE.stated(), "modality": "confocal"}
    with pytest.raises(FluodeconError, match="caller's model"):
        fluodecon.deconvolve(
            IMAGE, fit="from-beads", psf=np.ones((5, 5, 5)), registry=registry, **optics
        )
