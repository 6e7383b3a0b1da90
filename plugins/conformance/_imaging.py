"""Checks of the kinds that describe how an image comes about."""

import warnings
from contextlib import suppress
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np

from fluodecon import (
    Array,
    Blur,
    Boundary,
    FluodeconError,
    Grid,
    Image,
    LazyArray,
    Optics,
    Phantom,
    PsfModel,
    Stage,
    dot,
)

from ._expect import Nonconformance, expect, expect_array, expect_close, shipped, unchanged
from ._samples import (
    OPTICS,
    VOXEL_UM,
    Lopsided,
    Widening,
    convolved,
    optics_for,
    sample_image,
    sample_kernel,
    sample_pixels,
)


def check_psf(model: PsfModel) -> None:
    unknown = set(model.needs()) - set(vars(OPTICS))
    expect(not unknown, "declaration", f"needs() names {unknown}, which Optics does not have.")
    optics = Optics(**{key: getattr(OPTICS, key) for key in {*model.needs(), "voxel_um"}})
    if model.default_for == "two-photon":
        optics = replace(optics, excitation_nm=900.0)
    _expect_lengths(model.extent(optics, (8, 32, 32)), 1, "extent()")
    flat = replace(optics, voxel_um=(None, *VOXEL_UM[1:]))
    for given, shape in ((optics, (9, 15, 17)), (optics, (8, 16, 14)), (flat, (1, 15, 15))):
        psf = model.compute(given, shape)
        expect_array(psf, shape, "the PSF", least=0)
        expect(psf.sum() > 0, "normalisation", "the PSF is empty, so it cannot be scaled to 1.")
        core = np.where(psf >= psf.max() / 2, psf, 0)
        offsets = [np.average(i, weights=core) for i in np.indices(shape)] - np.array(shape) // 2
        # Aberrations skew a PSF along Z, so that axis has more room.
        expect(
            (np.abs(offsets) < (0.95, 0.4, 0.4)).all(),
            "centre",
            f"a PSF of shape {shape} lies {np.round(offsets, 2)} voxels from index n // 2.",
        )
    _check_variants(model, optics_for(model))


def _check_variants(model: PsfModel, optics: Optics) -> None:
    """The models that a fit and a depth-variant blur derive from this one must work too."""
    variants = {}
    with suppress(FluodeconError):  # This is how a model says that it has no depth.
        variants["what deeper() gives"] = model.deeper(1.0, optics)
    for key, (low, high) in model.free(optics).items():
        expect(-np.inf < low < high < np.inf, "bounds", f"free() gives {key} {low} to {high}.")
        for value in (low, high):
            try:
                variants[f"the model with {key} = {value:g}"] = _with(model, key, value)
            except (FluodeconError, AttributeError) as error:
                cause = f"free() offers {key} = {value:g}, which is refused: {error}"
                raise Nonconformance("declaration", cause) from None
    for what, variant in variants.items():
        expect(isinstance(variant, PsfModel), "shape", f"{what} is not a PsfModel.")
        expect_array(variant.compute(optics, (3, 7, 7)), (3, 7, 7), f"the PSF of {what}", least=0)


def _with(model: Any, key: str, value: float) -> Any:
    """A copy with one option changed. A dot in `key` leads into a part."""
    first, _, rest = key.partition(".")
    return model.replace(**{first: _with(getattr(model, first), rest, value) if rest else value})


def check_blur(blur: Blur) -> None:
    expect(all(blur.fast_length(n) >= n for n in range(1, 99)), "bounds", "fast_length shortens.")
    rng, kernel = np.random.default_rng(0), sample_kernel()
    z, y, x = (blur.fast_length(n) for n in (8, 15, 17))
    for grid in (Grid((5, 10, 11), (z, y, x)), Grid((5, 10, 11), (5, 10, 11))):
        operator = blur.build(kernel, grid, 1)
        w, r = rng.random(grid.domain, np.float32), rng.standard_normal(grid.image, np.float32)
        with unchanged(w, r, kernel.values):
            forward, adjoint = operator.forward(w), operator.adjoint(r)
        expect_array(forward, grid.image, "K w", single=True)
        expect_array(adjoint, grid.domain, "Kᵀ r", single=True)
        kept = forward.copy(), adjoint.copy()
        flat = operator.forward(np.ones_like(w))
        operator.adjoint(np.ones_like(r))
        expect(
            all(map(np.array_equal, kept, (forward, adjoint))),
            "fresh result",
            "a later call overwrote an earlier result.",
        )
        expect_close(flat, np.ones_like(r), 1e-3, "normalisation", "K 1 should be 1")
        _expect_adjoint(w, forward, r, adjoint)
        for built, values in (
            (operator, kernel.values),
            (blur.build_squared(kernel, grid, 1), kernel.values**2),
        ):
            wanted = convolved(w, values, grid)
            expect_close(built.forward(w), wanted, 1e-3, "convolution", "a direct sum disagrees")
        for apply, given, wanted in (
            (operator.forward, w, forward),
            (operator.adjoint, r, adjoint),
        ):
            out = np.zeros_like(wanted)
            apply(given, out)
            expect_close(out, wanted, 1e-5, "out", "the result was not written to `out`")
        if (rows := operator.spare_rows()) is not None:
            inside, out = _planes(rows[grid.window[0]], grid.image), _planes(rows, grid.domain)
            inside[...], calls = r, operator.calls
            operator.adjoint(inside, out)
            expect(calls is None or operator.calls != calls, "declaration", "calls does not count.")
            expect_close(out, adjoint, 1e-5, "out", "adjoint() is wrong within spare_rows()")
    if blur.fast_span(1):
        _check_grading(blur)
    if blur.shift_invariant:
        _check_invariance(blur, grid, w)


def _planes(rows: Array, shape: tuple[int, ...]) -> Array:
    """A view of this shape, with each plane at the start of its own row."""
    return rows[:, : shape[1] * shape[2]].reshape(shape)


def _check_grading(blur: Blur) -> None:
    """On a graded margin, a wide voxel must act as that many voxels of its value."""
    rng, kernel = np.random.default_rng(0), sample_kernel()
    z, y, x = (blur.fast_span(n) or n for n in (15, 24, 27))
    grid = Grid((5, 10, 11), (9, 12, 15), (z, y, x))
    w, r = rng.random(grid.domain, np.float32), rng.standard_normal(grid.image, np.float32)
    spread = w
    for axis in range(3):
        spread = spread.repeat(np.diff(grid.edges(axis)), axis)
    operator = blur.build(kernel, grid, 1)
    forward = operator.forward(w)
    wanted = convolved(spread, kernel.values, Grid(grid.image, grid.extent))
    expect_close(
        forward, wanted, 1e-3, "convolution", "fast_span() is given, but a span is not met"
    )
    _expect_adjoint(w, forward, r, operator.adjoint(r))


def _expect_adjoint(w: Array, forward: Array, r: Array, adjoint: Array) -> None:
    gap = abs(dot(forward, r) - dot(w, adjoint)) / np.sqrt(dot(forward, forward) * dot(r, r))
    expect(gap < 1e-5, "adjoint", f"⟨K w, r⟩ and ⟨w, Kᵀ r⟩ differ by a relative {gap:.2g}.")


def _check_invariance(blur: Blur, grid: Grid, w: Array) -> None:
    """A shifted object must give a shifted image, even under a PSF that changes with depth."""
    operator = blur.build(sample_kernel(Widening()), grid, 1)
    shift = partial(np.roll, shift=(2, 3, 4), axis=(0, 1, 2))
    if np.allclose(operator.forward(shift(w)), shift(operator.forward(w)), rtol=1e-3):
        return
    cause = "it changes from place to place, so it should declare shift_invariant = False."
    declared = any("shift_invariant" in vars(cls) for cls in type(blur).__mro__ if cls is not Blur)
    expect(not declared, "declaration", cause)
    # A blur that is older than the declaration is right in all else.
    warnings.warn(f"blur '{blur.name}': {cause}", stacklevel=2)


def check_boundary(boundary: Boundary) -> None:
    psf = sample_kernel().values
    with unchanged(psf):
        _expect_lengths(boundary.margins(psf, (7, 20, 21)), 0, "margins()")
        _expect_lengths(boundary.margins(psf[1:2], (1, 20, 21)), 0, "margins()")
    voxels = boundary.graded()
    expect(voxels is None or voxels >= 0, "bounds", f"graded() is {voxels}.")


def check_stage(stage: Stage) -> None:
    pixels = sample_pixels()
    with unchanged(pixels):
        image = stage.apply(sample_image(pixels))
        expect(isinstance(image, Image), "shape", "apply() should return an Image.")
        expect_array(np.asarray(image.data), image.shape, "the corrected image")
        check_regions(image)

    def refuse(*_: object) -> Array:
        raise Nonconformance("inputs", "check_input() reads pixels.")

    unread = sample_image(pixels).with_pixels(LazyArray(pixels.shape, pixels.dtype, refuse))
    try:
        stage.check_input(unread)
    except FluodeconError as error:
        cause = f"check_input() refuses an image that apply() takes: {error}"
        raise Nonconformance("declaration", cause) from None
    model = shipped(stage.psf_for(Lopsided(), OPTICS), "the PSF model")
    expect(isinstance(model, PsfModel), "shape", "psf_for() should return a PsfModel.")


def check_phantom(phantom: Phantom) -> None:
    for shape in ((9, 32, 35), (1, 32, 35)):
        first, again = (phantom.draw(shape, VOXEL_UM, np.random.default_rng(0)) for _ in range(2))
        expect_array(first, shape, "the object", least=0)
        expect(first.any(), "normalisation", "the object is empty.")
        expect(np.array_equal(first, again), "repeatability", "the same seed drew two objects.")


def check_regions(image: Image) -> None:
    """A part, read by a worker, must be that part of the whole."""
    z, y, x = (slice(n // 3, n - n // 4) for n in image.shape[2:])
    part = shipped(image, "the image").data[-1, -1, z, y, x]
    wanted = image.data[-1, -1][z, y, x]
    expect(
        np.allclose(part, wanted, rtol=1e-5, equal_nan=True),
        "region",
        "a region that is read alone differs from that part of the whole.",
    )


def _expect_lengths(lengths: Any, least: int, what: str) -> None:
    fine = len(lengths) == 3 and all(isinstance(n, Integral) and int(n) >= least for n in lengths)
    expect(fine, "bounds", f"{what} should be three integers of at least {least}, not {lengths}.")
