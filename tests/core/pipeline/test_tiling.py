import math
import re

import numpy as np
import pytest
from generated_files import SAMPLES
from run_support import (
    PSF,
    QUICK,
    budget_for,
    difference,
    pixels,
    psf_flags,
    spec_in,
    specimen,
    stack,
)

import fluodecon
from fluodecon import FluodeconError, Spec
from fluodecon.pipeline.tiling import Cuts, Tiling
from fluodecon_plugins.run._blending import blended
from fluodecon_plugins.run._budget import PROCESS_BYTES, fit_tiling, overlaps, peak_bytes
from fluodecon_plugins.run._memory import parse_size


@pytest.mark.parametrize("seed", range(20))
def test_blending_the_tiles_of_a_volume_gives_it_back(seed):
    rng = np.random.default_rng(seed)
    axes = []
    for _ in range(3):
        count, overlap = int(rng.integers(1, 4)), int(rng.integers(1, 6))
        length = int(rng.integers(overlap * (count + 2), 40))
        axes.append(Cuts(length, count, overlap, wraps=bool(rng.integers(2))))
    tiling = Tiling(tuple(axes))
    volume = rng.random(tiling.shape, np.float32)
    blocks = {tile: tiling.take(volume.__getitem__, tile) for tile in tiling}
    assert {block.shape for block in blocks.values()} == {tiling.tile_shape}
    parts = {tile: tiling.weighted(tile, block) for tile, block in blocks.items()}
    region = tuple(slice(*sorted(rng.choice(n + 1, 2, replace=False))) for n in tiling.shape)
    np.testing.assert_allclose(blended(tiling, region, parts.get), volume[region], rtol=1e-5)
    owners = np.zeros(tiling.shape, int)
    for tile in tiling:
        owners[tiling.share(tile)] += 1
    assert (owners == 1).all()


def test_a_wider_psf_has_a_wider_overlap():
    z, y, x = np.ogrid[-40:41, -40:41, -40:41]
    found = overlaps(np.exp(-(z**2) / 200 - y**2 / 100 - x**2 / 2))
    assert found[0] > found[1] > found[2]


@pytest.mark.parametrize("shape", [(50, 512, 512), (2000, 64, 64), (1, 9000, 9000), (300, 1, 9000)])
def test_tiles_fit_the_budget(shape):
    spec, psf = Spec(solver="rl"), PSF[tuple(slice(None if n > 1 else 1) for n in shape)]
    tiling = fit_tiling(spec, psf, shape, PROCESS_BYTES + 30_000_000)
    assert len(tiling) > 1
    assert peak_bytes(spec, psf, tiling) <= PROCESS_BYTES + 30_000_000
    assert tiling.counts[np.argmax(shape)] > 1


def test_too_small_a_budget_is_refused_with_the_smallest_that_works():
    spec, psf, shape = Spec(solver="rl"), np.ones((41, 65, 65)), (50, 512, 512)
    with pytest.raises(FluodeconError, match="too small") as refusal:
        fit_tiling(spec, psf, shape, 1000)
    smallest = parse_size(re.search(r"--memory (\w+)", str(refusal.value))[1])
    assert len(fit_tiling(spec, psf, shape, smallest)) > 1
    with pytest.raises(FluodeconError):
        fit_tiling(spec, psf, shape, smallest - 1_000_000)


@pytest.mark.parametrize("boundary", ["open", "periodic"])
@pytest.mark.parametrize("shape", [(8, 150, 160), (200, 24, 24)])
def test_tiles_show_no_seams(shape, boundary):
    _, image = specimen(shape)
    options = {"solver": "rl", "iterations": 15, "background": 10, "boundary": boundary}
    whole = fluodecon.deconvolve(image, PSF, **options)
    tiled = fluodecon.deconvolve(image, PSF, memory=budget_for(shape, 0.6, **options), **options)
    assert tiled.spec.chosen[0]["tiles"][np.argmax(shape)] > 1 or shape[1] > 100
    assert math.prod(tiled.spec.chosen[0]["tiles"]) > 1
    assert difference(tiled.data, whole.data) < 0.005
    assert difference(tiled.model, whole.model) < 0.005
    for axis in range(3):
        pairs = zip(*(np.moveaxis(r.data, axis, 0) for r in (tiled, whole)), strict=True)
        assert max(difference(a, b) for a, b in pairs) < 0.02


def test_the_default_pipeline_is_as_near_the_truth_in_tiles():
    truth, image = specimen((10, 96, 128))
    whole = fluodecon.deconvolve(image, PSF, background=10)
    same = {"background": 10, "iterations": whole.iterations}
    tiled = fluodecon.deconvolve(image, PSF, memory=budget_for(image.shape, 0.5), **same)
    assert math.prod(tiled.spec.chosen[0]["tiles"]) > 1
    assert difference(tiled.data, truth) < 1.03 * difference(whole.data, truth)


def test_tiles_share_one_background_weight_and_count():
    seen = []

    class Spy(type(Spec(solver="rl").solver)):
        def iterate(self, problem):
            seen.append((problem.background, problem.likelihood, problem.weight))
            return super().iterate(problem)

    _, image = specimen((6, 64, 160))
    options = {"solver": Spy(), "regularizer": "tikhonov", "max_iterations": 12}
    last = []
    result = fluodecon.deconvolve(
        image,
        PSF,
        memory=budget_for(image.shape, 0.4, **options),
        callback=lambda progress: last.append(progress.iteration),
        **options,
    )
    chosen = result.spec.chosen[0]
    count = math.prod(chosen["tiles"])
    assert count > 2
    assert len(set(seen[-count:])) == 1
    assert seen[-1][2] == chosen["regularizer"]["weight"] > 0
    followers = (count - 1) * list(range(1, result.iterations + 1))
    assert last[-len(followers) :] == followers


def test_suspect_voxels_are_counted_once_and_a_blank_tile_is_no_error():
    image = specimen((6, 48, 200))[1].astype(np.float32)
    image[..., :110] = np.nan
    memory = budget_for(image.shape, 0.3, solver="rl")
    result = fluodecon.deconvolve(image, PSF, solver="rl", iterations=3, memory=memory)
    assert result.spec.chosen[0]["suspect_voxels"] == {"NaN": 6 * 48 * 110}
    assert np.isfinite(result.data).all()
    assert result.data[..., 110:].mean() > 10


@pytest.mark.parametrize("reader", SAMPLES)
def test_every_reader_gives_the_same_tiles(reader, cli, tmp_path):
    data = stack((2, 2, 56, 56, 58))
    memory = budget_for(data.shape[2:], 0.36, solver="rl", iterations=3)
    source, output = SAMPLES[reader](tmp_path, data), tmp_path / "out.ome.tif"
    one = ("--time", 1, "--channel", 1, "--memory", memory)
    done = cli("run", source, "-o", output, *psf_flags(tmp_path), *QUICK, *one)
    assert done.returncode == 0, done.stderr
    assert min(spec_in(output)["chosen"][0]["tiles"]) > 1
    expected = fluodecon.deconvolve(data[1, 1], PSF, solver="rl", iterations=3, memory=memory)
    assert difference(pixels(output)[0, 0], expected.data) < 1e-5
