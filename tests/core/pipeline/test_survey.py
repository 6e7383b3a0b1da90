"""A channel is surveyed once, and its findings reach every piece."""

import threading
from typing import ClassVar

import dask.array as da
import numpy as np
import pytest
from run_support import PSF, budget_for, difference, names_in, pixels, save, stack

import fluodecon
from fluodecon import Fitted, FluodeconError, Registry, deconvolve, note, option
from fluodecon.pipeline import solve

TILED = (3, 1, 6, 48, 120)


class Blob(fluodecon.PsfModel):
    """A Gaussian whose extent grows with its width."""

    width: float = option(1.0, "In voxels.")

    def needs(self):
        return ()

    def extent(self, optics, image_shape):
        return (2 * round(2 * self.width) + 1,) * 3

    def compute(self, optics, shape):
        return np.exp(
            -sum((i - n // 2) ** 2 for i, n in zip(np.indices(shape), shape, strict=True))
            / self.width**2
        )


class Widening(fluodecon.PsfFit):
    """Finds a width and a background, and counts its calls."""

    calls: ClassVar[list] = []

    def applies(self, model, optics, named):
        return True

    def fit(self, model, sample, counts, known):
        self.calls.append(np.nanmean([sample.read(box).mean() for box in sample.spread(9999)]))
        fluodecon.warn("The fit is doubtful.")
        note("PSF", "It is wider than stated.", width=np.float32(2))
        return Fitted(model.replace(width=2.0), background=9.0)


@pytest.fixture
def options():
    registry = Registry()
    for plugin in (Blob, Widening):
        registry.register(plugin)
    Widening.calls.clear()
    method = {"solver": "rl", "max_iterations": 4, "offset": 0}
    return {"psf": "blob", "fit": "widening", "registry": registry, "threads": 1, **method}


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("share", [2, 0.5])
def test_one_fit_serves_every_tile_and_time_point(options, lazy, share):
    data, memory = stack(TILED), budget_for(TILED[2:], share, solver="rl", iterations=4)
    options["iterations"] = 4
    result = deconvolve(da.from_array(data) if lazy else data, memory=memory, **options)
    found = np.asarray(result.data)
    assert len(Widening.calls) == 1
    assert difference(found, deconvolve(data, **options).data) < 0.01
    options |= {"psf": Blob(width=2), "fit": None, "background": 9}
    assert difference(found[0], deconvolve(data[0], **options).data) < 0.01
    if not lazy:
        assert result.psfs[0].model == Blob(width=2)
        assert result.notes[-1] == {
            "topic": "PSF",
            "text": "It is wider than stated.",
            "width": 2,
            "channel": 0,
        }
        assert result.spec.chosen[0]["psf"] == {"name": "blob", "width": 2}
        assert result.spec.psf == Blob()


def test_a_stated_background_is_held(options):
    result = deconvolve(stack(), background=3, **options)
    assert result.spec.chosen[0]["background"] == 3


@pytest.mark.parametrize(("shape", "pieces"), [(TILED, 2), (TILED, 0), ((1, 1, 6, 24, 28), 0)])
def test_a_resumed_run_does_not_fit_again(options, shape, pieces, monkeypatch, tmp_path):
    source = save(tmp_path / "in.ome.tif", stack(shape))
    options["memory"] = budget_for(TILED[2:], 0.5, solver="rl")
    fluodecon.run(source, tmp_path / "whole.ome.tif", **options)
    keep, kept = solve._kept, []

    def interrupted(*arguments):
        kept.append(1)
        if len(kept) == pieces + 1:
            raise KeyboardInterrupt
        return keep(*arguments)

    monkeypatch.setattr(solve, "_kept", interrupted)
    with pytest.raises(KeyboardInterrupt):
        fluodecon.run(source, tmp_path / "out.ome.tif", **options)
    ((_, chosen),) = fluodecon.run(source, tmp_path / "out.ome.tif", **options).items()
    assert len(Widening.calls) == 2
    assert chosen[0]["notes"][-1]["width"] == 2
    np.testing.assert_array_equal(
        pixels(tmp_path / "out.ome.tif"), pixels(tmp_path / "whole.ome.tif")
    )
    assert names_in(tmp_path) == ["in.ome.tif", "out.ome.tif", "whole.ome.tif"]


def test_the_saved_psf_repeats_the_run(options, tmp_path):
    source, psf = save(tmp_path / "in.ome.tif", stack((1, 2, 6, 24, 28))), tmp_path / "psf.ome.tif"
    options["background"] = 9
    fluodecon.run(source, tmp_path / "a.ome.tif", save_psf=psf, **options)
    fluodecon.run(source, tmp_path / "b.ome.tif", **options | {"psf": psf, "fit": None})
    assert difference(pixels(tmp_path / "b.ome.tif"), pixels(tmp_path / "a.ome.tif")) < 1e-5
    with pytest.raises(FluodeconError, match="exists"):
        fluodecon.run(source, tmp_path / "c.ome.tif", save_psf=psf, iterations=1, **options)


def test_a_batch_can_share_its_findings_even_with_files_added_later(options, tmp_path):
    for seed, name in enumerate("bca"):
        save(tmp_path / "in" / f"{name}.ome.tif", stack(seed=seed) * (seed + 1))
        with pytest.warns(fluodecon.FluodeconWarning, match=f"{name}.ome.tif: The fit is doubtful"):
            records = fluodecon.run(tmp_path / "in", tmp_path / "out", share="batch", **options)
    assert len(Widening.calls) == 1
    for key in ("psf", "likelihood", "iterations"):
        first, *others = (chosen[0][key] for chosen in records.values())
        assert others == [first] * 2


def test_a_time_point_with_something_to_show_leads(options):
    data = stack((4, 1, 6, 24, 28)).astype(np.float32)
    data[0], data[1] = np.nan, np.random.default_rng(0).poisson(10, data[1].shape)
    result = deconvolve(data, **options)
    assert Widening.calls[0] > 30
    assert not result.data[0].any() and result.data[2:].min() > 0
    assert any("Time point 0 holds no measurement" in warning for warning in result.warnings)


def test_screens_see_the_values_before_a_stage_and_each_voxel_once():
    seen = []

    class Sevens(fluodecon.Screen):
        def find(self, block, origin):
            seen.append(block.size)
            return {"unlucky": block == 7777}

    class Doubled(fluodecon.Stage):
        def apply(self, image):
            return image.map(lambda block, *_: 2 * block)

    volume = stack()[0, 0]
    volume[2, 3, 4:7] = 7777
    result = deconvolve(volume, PSF, screen=[Sevens()], before=[Doubled()], iterations=2)
    assert result.spec.chosen[0]["suspect_voxels"] == {"unlucky": 3}
    assert seen == [volume.size]


def test_small_frames_share_the_threads_and_give_the_same_result(monkeypatch):
    data, threads, keep = stack((6, 1, 6, 24, 28)), [], solve._kept
    alone = deconvolve(data, PSF, threads=1, max_iterations=5).data

    def noted(volume, *rest):
        threads.append((volume.plan.threads, threading.current_thread() is threading.main_thread()))
        return keep(volume, *rest)

    monkeypatch.setattr(solve, "_kept", noted)
    assert difference(deconvolve(data, PSF, threads=2, max_iterations=5).data, alone) < 1e-4
    assert threads == [(2, True)] + [(1, False)] * 5


def test_status_names_each_phase_and_can_cancel(options):
    phases = []

    def status(text, share):
        phases.append(text)
        if text == "restoring":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        deconvolve(stack(), status=status, **options)
    assert "finding the PSF" in phases


def test_an_absurd_number_of_volumes_is_refused_before_any_is_planned():
    data = fluodecon.LazyArray((10**6, 8192, 4, 8, 8), "u2", lambda *_: pytest.fail("it read"))
    with pytest.raises(FluodeconError, match="8,192 channels and 1,000,000 time points"):
        deconvolve(fluodecon.Image(data=data), PSF)
