"""Most images come from a microscope that shares no code with the fitted model."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from scipy.signal import fftconvolve

import fluodecon
from benchmarks.lifelike_microscope import Microscope
from benchmarks.lifelike_stacks import GAIN, OFFSET, Case, aligned_error
from fluodecon import Counts, Optics, PsfModel, Sample
from fluodecon_plugins.fits._family import Family
from fluodecon_plugins.fits._patches import Patch, informative_patches
from fluodecon_plugins.fits._sharpness import Sharpness
from fluodecon_plugins.fits._spectra import Spectra

OIL = Microscope(1.4, 1.515, (0.25, 0.1, 0.1))
OPTICS = Optics(**OIL.stated())
SHAPE = (22, 64, 64)


@cache
def recorded(sample="filaments", shape=SHAPE, **faults):
    return Case(sample, replace(OIL, **faults), sample, 1500, shape).record()


def photons(stack):
    return (np.float32(stack.image) - OFFSET) / GAIN


def spots(psf, count=40):
    rng = np.random.default_rng(1)
    points = np.zeros(SHAPE)
    points[tuple(rng.integers(0, SHAPE, (count, 3)).T)] = 500 / psf.max()
    return rng.poisson(np.maximum(fftconvolve(points, psf, "same"), 0) + 5)


def test_the_default_run_finds_the_aberration_and_says_so():
    stack = recorded(medium=1.42, depth_um=8)
    default, nominal = (
        fluodecon.deconvolve(stack.image, threads=1, **stack.stated, **options)
        for options in ({}, {"fit": "none"})
    )
    assert aligned_error(default.data, stack.truth) < 0.7 * aligned_error(nominal.data, stack.truth)
    (found,) = (note for note in default.notes if note["topic"] == "PSF fit")
    assert "spherical aberration" in found["text"]
    assert "later planes" in found["text"]


def test_the_sign_follows_the_stack_and_a_stated_medium_is_held(fitted, registry):
    image, optics = photons(recorded(medium=1.42, depth_um=8)), replace(OPTICS, sample_index=1.42)
    model, notes = fitted(image[::-1], optics)
    true = registry.create("psf", "pupil").deeper(-8 * 1.515 / 1.42, optics).spherical_nm
    assert model.spherical_nm == pytest.approx(true, rel=0.3)
    assert model.sample_index is None
    assert "towards the coverslip" in notes[0]["text"]
    assert model.compute(optics, (21, 9, 9))[:, 4, 4].argmax() == 10
    assert fitted(image[::-1], optics, threads=2)[0] == model


def test_coma_is_found_despite_gaps_and_a_missing_plane(fitted, registry):
    psf = registry.create("psf", {"name": "pupil", "coma_x_nm": 35}).compute(OPTICS, (31, 63, 63))
    image = np.float32(spots(psf))
    image[np.random.default_rng(0).random(SHAPE) < 0.01] = image[3] = image[:, :5] = np.nan
    model, _ = fitted(image, OPTICS)
    assert model.coma_x_nm == pytest.approx(35, abs=8)
    assert model.coma_y_nm == model.astigmatism_nm == 0


def test_isolated_points_have_next_to_no_haze_in_their_background(registry):
    psf = registry.create("psf", {"name": "pupil", "coma_x_nm": 35}).compute(OPTICS, (31, 63, 63))
    image = np.float32(spots(psf, count=3) + 95)
    known = Counts(photons_per_unit=1, offset=95, read_noise=0)
    found = registry.create("calibration", "photon-transfer").estimate([image], psf, known)
    assert found.background == pytest.approx(100, abs=2 * found.errors["background"])
    assert found.errors["background"] < 0.005 * (image.max() - 100)


def test_a_confocal_is_fitted_through_its_foci(fitted):
    scope = Microscope(1.4, 1.515, (0.15, 0.06, 0.06), 520, "confocal", 1.44, 12, outward=True)
    truth, optics = scope.psf((31, 25, 25)), Optics(**scope.stated())
    model, _ = fitted(spots(truth), optics)
    psf = model.compute(optics, truth.shape)
    assert model.widefield.spherical_nm < -80
    assert aligned_error(psf, truth) < 0.15


def test_the_haze_shows_the_aberration_of_a_sample_with_no_peaks(fitted):
    model, notes = fitted(
        photons(recorded("chromatin", (28, 96, 96), medium=1.45, depth_um=8)), OPTICS
    )
    assert 40 < model.spherical_nm < 110
    assert "trial restorations" in notes[0]["methods"]


@pytest.mark.parametrize("sample", ["layer", "fibres", "nucleus"])
def test_the_form_of_a_sample_is_not_taken_for_an_aberration(sample, fitted):
    model, _ = fitted(photons(recorded(sample)), OPTICS)
    assert not any(value for key, value in model if key.endswith("_nm"))


@pytest.mark.parametrize(
    ("image", "cause"),
    [
        (np.ones((5, 200, 200)), "too few planes"),
        (np.ones((12, 48, 48)), "too small"),
        (np.zeros(SHAPE), "too little"),
        (np.full(SHAPE, np.nan), "too little"),
        (np.random.default_rng(0).poisson(20, SHAPE), "too little"),
    ],
)
def test_the_nominal_psf_stays_where_the_data_cannot_tell(image, cause, fitted, registry):
    model, (note,) = fitted(image, OPTICS)
    assert model == registry.create("psf", "gibson-lanni")
    assert cause in note["text"]
    assert not note["fitted"]


def test_a_named_model_is_fitted_only_on_request(registry):
    model, fit = registry.create("psf", "vectorial"), registry.create("fit", "from-image")
    assert not fit.applies(model, OPTICS, named=True)
    assert fit.replace(named=True).applies(model, OPTICS, named=True)
    assert not fit.applies(registry.create("psf", "gaussian"), OPTICS, named=False)


class Blob(PsfModel):
    """A stranger's model, with an option that the OTF's phase cannot show."""

    length: float = 1.0

    def free(self, optics):
        return {"length": (0.5, 5.0)}

    def compute(self, optics, shape):
        point = np.zeros(shape)
        point[tuple(n // 2 for n in shape)] = 1
        return gaussian_filter(point, (self.length, 1.5, 1.5))


@pytest.mark.parametrize("start", [1.0, 4.0])
def test_a_strangers_model_is_fitted(start, fitted):
    image = spots(Blob(length=2.2).compute(OPTICS, (21, 15, 15)))
    model, notes = fitted(image, OPTICS, Blob(length=start))
    assert model.length == pytest.approx(2.2, abs=0.5)
    assert "length = " in notes[0]["text"]


def test_a_lone_bead_is_found_and_centred_wherever_it_lies():
    image = np.float32(np.random.default_rng(0).poisson(10, (10, 600, 420)))
    image[4:7, 255:258, 299:302] += 300
    sample = Sample(shape=image.shape, optics=OPTICS, psf=None, read=image.__getitem__, spread=None)
    (patch,) = informative_patches(sample, Counts(), np.ones(3, int))
    assert np.abs(patch.corner[1:] + 64 - (256, 300)).max() < 24
    assert patch.profile.argmax() in (4, 5, 6)


def test_the_slopes_of_skewness_are_its_finite_differences(registry):
    family = Family(registry.create("psf", "pupil"), OPTICS)
    patch = Patch(1, 0, photons(recorded(medium=1.42, depth_um=8)), None, np.ones(SHAPE[0]))
    spectra = Spectra([patch], np.array(OPTICS.voxel_um))
    nominal, other = (family.transfer(s * np.eye(9)[0], spectra) for s in (0, 0.05))
    sharpness = Sharpness(spectra, nominal)
    phase = sharpness.phase(nominal)
    turn = sharpness.difference(phase, sharpness.phase(other))
    below, here, above = (sharpness(phase * np.exp(1j * t * turn)) for t in (-0.2, 0, 0.2))
    slopes = sharpness.slopes(phase, turn[None])
    assert slopes.gradient[0] == pytest.approx((above - below) / 0.4, rel=0.03)
    assert slopes.curvature[0, 0] == pytest.approx((2 * here - above - below) / 0.04, rel=0.05)
