"""Checks of the kinds that settle a channel before it is solved."""

import math
import warnings
from contextlib import suppress
from dataclasses import replace
from numbers import Integral

import numpy as np

from fluodecon import (
    Calibration,
    Counts,
    Fitted,
    FluodeconError,
    Optics,
    PsfFit,
    PsfModel,
    Region,
    Registry,
    Sampler,
    Screen,
    Shape,
)

from ._expect import expect, expect_array, expect_close, expect_plain, unchanged
from ._samples import BACKGROUND, optics_for, sample_counts, sample_kernel, sample_of

_SHAPE = (8, 40, 41)


def check_sampler(sampler: Sampler) -> None:
    for shape, voxels in (((1, 9, 9), 5000), (_SHAPE, 10**6), ((300, 4000, 5000), 10**6)):
        boxes = sampler.spread(shape, voxels)
        expect(len(boxes), "shape", f"spread() gave no box for the shape {shape}.")
        total = sum(_size(box, shape) for box in boxes)
        expect(total <= 2 * voxels, "bounds", f"asked for {voxels} voxels, spread() gave {total}.")
    counts = sample_counts(_SHAPE)
    usable = np.random.default_rng(0).random(_SHAPE) > 0.02
    with unchanged(counts, usable):
        _size(sampler.trial(counts, (3, 5, 5)), _SHAPE)
        _size(sampler.trial(counts[:1], (1, 65, 65)), (1, *_SHAPE[1:]))
        rating = sampler.rate(counts, usable)
    expect(0 <= rating < np.inf, "bounds", f"the rating is {rating}.")
    again = sampler.rate(np.where(usable, counts, np.float32(np.nan)), usable)
    expect_close(again, rating, 1e-3, "mask", "voxels that are not usable affect the rating")


def check_screen(given: Screen) -> None:
    counts = sample_counts(_SHAPE)
    counts[2, 3, 4] = np.nan
    for key in ("bounds", "gaps"):
        expect(isinstance(getattr(given, key), tuple), "declaration", f"{key} should be a tuple.")
    surveyed = given.surveyed(sample_of(counts))
    expect(isinstance(surveyed, Screen), "shape", "surveyed() should return a Screen.")
    blocks = (
        (counts, (0, 0, 0)),
        (counts[:1].astype(np.uint16), (0, 0, 0)),
        (counts[3:, 9:, 20:], (3, 9, 20)),
    )
    for screen in (given, expect_plain(surveyed, "the surveyed screen")):
        for block, origin in blocks:
            with unchanged(block):
                masks = screen.find(block, origin).values()
            for mask in masks:
                expect_array(mask, block.shape, "a mask")
                expect(mask.dtype == bool, "dtype", "a mask should be boolean.")
                expect(mask.mean() < 0.05, "bounds", "it leaves out much of a sound image.")


def check_calibration(calibration: Calibration) -> None:
    camera = 100 + 2 * sample_counts(_SHAPE)
    camera[2, 3, 4] = np.nan
    for block in (camera, camera[:1], np.zeros_like(camera)):
        for known in (Counts(), Counts(photons_per_unit=0.5, offset=100.0)):
            with unchanged(block):
                counts = calibration.estimate([block], sample_kernel().values, known)
            found = {key: getattr(counts, key) for key in vars(known)}
            for key, value in found.items():
                expect(value is not None and np.isfinite(value), "bounds", f"{key} is {value}.")
                expect(getattr(known, key) in (None, value), "known values", f"it changed {key}.")
            expect(found["photons_per_unit"] > 0, "bounds", "photons_per_unit is not above 0.")
            expect(found["read_noise"] >= 0, "bounds", "read_noise is negative.")
        with unchanged(block):
            surveyed = expect_plain(calibration.surveyed([block], counts), "what surveyed() gives")
            background = surveyed.background_of([block], counts)
        expect(np.isfinite(background), "bounds", f"background_of() gave {background}.")


def check_fit(fit: PsfFit) -> None:
    if not (case := _first_case(fit)):
        warnings.warn(f"fit '{fit.name}' applies to no installed PSF model.", stacklevel=2)
        return
    model, optics = case
    counts = Counts(photons_per_unit=1.0, offset=0.0, read_noise=0.0, background=BACKGROUND)
    spots = sample_counts(_SHAPE)
    spots[2, 3, 4] = np.nan
    nominal = model.compute(optics, (9, 15, 17)).astype(np.float32)
    # The last two can tell nothing, which is no reason to fail.
    for block in (spots, spots[:1], np.zeros_like(spots)):
        sample = replace(sample_of(block), optics=optics, psf=nominal / nominal.sum())
        with unchanged(sample.psf):
            fitted = fit.fit(model, sample, counts, Counts())
        expect(isinstance(fitted, Fitted), "shape", "fit() should return a Fitted.")
        psf = expect_plain(fitted.model, "the fitted model").compute(optics, (9, 15, 17))
        expect_array(psf, (9, 15, 17), "the fitted PSF", least=0)
        level = fitted.background
        expect(level is None or np.isfinite(level), "bounds", f"the background is {level}.")
        if block is spots:
            again = fit.fit(model, sample, counts, Counts())
            expect(again == fitted, "repeatability", "a second fit gave another result.")


def _first_case(fit: PsfFit) -> tuple[PsfModel, Optics] | None:
    """An installed model that the fit applies to, if possible the default for widefield."""
    models = [e.plugin for e in Registry().entries("psf") if issubclass(e.plugin, PsfModel)]
    for cls in sorted(models, key=lambda cls: (cls.default_for != "widefield", cls.name)):
        for named in (False, True):
            # A model that needs a file cannot be made here, and a fit may refuse a model.
            with suppress(FluodeconError):
                model = cls()
                if fit.applies(model, optics_for(model), named):
                    return model, optics_for(model)
    return None


def _size(box: Region, shape: Shape) -> int:
    """The voxels of a box that must lie within the shape."""
    whole = len(box) == 3 and all(isinstance(n, Integral) for s in box for n in (s.start, s.stop))
    expect(whole, "shape", f"a box is three slices with a start and a stop, not {box}.")
    inside = all(0 <= s.start < s.stop <= n for s, n in zip(box, shape, strict=True))
    expect(inside, "bounds", f"the box {box} does not lie within the shape {shape}.")
    return math.prod(int(s.stop - s.start) for s in box)
