"""`survey` learns, `solve` applies, and what lies between them is plain data."""

import dataclasses
import doctest
import pickle

import numpy as np
import pytest
from run_support import PSF, VOXEL_UM, WIDEFIELD, difference, pixels, save, spec_in, stack

import fluodecon
from fluodecon import FluodeconError, Image, Registry, Spec, deconvolve, solve, survey
from fluodecon.pipeline import survey as surveying


@pytest.fixture(scope="module")
def image():
    return Image.from_array(stack(), channels=(WIDEFIELD,), voxel_um=VOXEL_UM)


@pytest.fixture(scope="module")
def findings(image):
    return survey(image, threads=1)


def test_the_two_steps_make_the_default_run(image, findings):
    whole = deconvolve(image, threads=1)
    assert whole.findings == findings
    assert difference(solve(image.data[0, 0], findings, threads=1), whole.data[0, 0]) < 1e-5


def test_a_solve_decides_nothing(findings, monkeypatch):
    spec, found = findings.spec, findings[0]
    deciders = [(spec.calibration, "estimate"), (spec.calibration, "background_of")]
    deciders += [(spec.fit, "fit"), (spec.regularizer, "tuned"), (spec.solver, "tuned")]
    deciders += [(spec.stop[0], "start"), *((screen, "surveyed") for screen in found.screen)]
    for plugin, method in deciders:
        monkeypatch.setattr(type(plugin), method, lambda *_: pytest.fail("it decided"))
    other = stack((1, 1, 5, 20, 30), seed=4)[0, 0]
    assert solve(other, findings).std() > other.std()


def test_findings_are_immutable_and_plain(findings):
    assert pickle.loads(pickle.dumps(findings)) == findings
    with pytest.raises(dataclasses.FrozenInstanceError):
        findings[0].background = 0
    with pytest.raises(TypeError):
        findings[0] = findings[0]
    again = type(findings[0]).from_record(
        findings[0].to_dict(), findings.spec, findings[0].optics, Registry()
    )
    assert again == dataclasses.replace(findings[0], notes=())


def test_each_finding_names_its_source(image, findings):
    assert (findings[0].sources.psf, findings[0].sources.stop) == ("assumed", "measured")
    told = survey(image, psf=PSF, gain=1, background=10, iterations=3)[0].sources
    assert {told.psf, told.gain, told.background, told.stop} == {"stated"}
    assert survey(image, max_iterations=2)[0].sources.stop == "assumed"


def test_a_survey_of_many_images_ignores_their_order_and_a_blank_one():
    blank = np.random.default_rng(0).poisson(10, (6, 24, 28)).astype(np.uint16)
    images = [blank, stack(seed=1)[0, 0], stack(seed=2)[0, 0]]
    forth, back = (survey(order, psf=PSF, threads=1) for order in (images, images[::-1]))
    assert forth == back
    assert forth[0].regularizer.level > 10 * survey(blank, psf=PSF)[0].regularizer.level


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f: survey([]), "no image"),
        (lambda f: survey(np.full((4, 9, 9), np.nan), psf=PSF), "no measurement"),
        (lambda f: solve(np.ones(5), f), "YX or ZYX"),
        (lambda f: solve(np.ones((5, 5)), f, channel=2), "no findings for channel 2"),
    ],
)
def test_mistakes_are_explained(call, message, findings):
    with pytest.raises(FluodeconError, match=message):
        call(findings)


def test_an_output_repeats_from_its_findings_but_only_its_own_run(tmp_path, monkeypatch):
    source, first = save(tmp_path / "in.ome.tif", stack((3, 1, 6, 24, 28))), tmp_path / "a.ome.tif"
    fluodecon.run(source, first, threads=1)
    surveys, calibrated = [], surveying.calibrated
    monkeypatch.setattr(surveying, "calibrated", lambda *a: surveys.append(1) or calibrated(*a))
    copy = save(tmp_path / "copy.ome.zarr", stack((3, 1, 6, 24, 28)))
    assert difference(deconvolve(copy, spec=first, threads=1).data, pixels(first)) < 1e-5
    assert difference(deconvolve(copy, spec=first, time=2).data, pixels(first)[2:]) < 1e-4
    assert surveys == []
    smoother = deconvolve(copy, spec=first, smooth=2).findings[0].regularizer.weight
    assert smoother == pytest.approx(2 * spec_in(first)["chosen"][0]["regularizer"]["weight"])
    deconvolve(save(tmp_path / "other.ome.tif", stack((3, 1, 6, 24, 28), seed=7)), spec=first)
    assert surveys == [1, 1]


@pytest.mark.parametrize(
    "screen", ["none", "saturation", "unrecorded,saturation,outliers,clipping"]
)
@pytest.mark.parametrize("cropped", [False, True])
def test_a_stage_that_does_nothing_changes_nothing(screen, cropped):
    class Same(fluodecon.Stage):
        def apply(self, image):
            return image.map(lambda block, *_: block)

    image, crop = np.minimum(3 * stack(), 255), [{"name": "crop", "x": "2:26"}] * cropped
    plain, staged = (
        deconvolve(image, PSF, before=[*stages, *crop], screen=screen, iterations=9, threads=1)
        for stages in ((), [Same()])
    )
    assert difference(staged.data, plain.data) < 1e-6


@pytest.mark.parametrize(("typed", "quick"), [("yes", True), ("True", True), ("off", False)])
def test_a_switch_takes_only_yes_or_no(typed, quick):
    assert (Spec.load(assignments=[f"quick={typed}"]).iterations is not None) == quick
    for build in (Spec, lambda **flags: deconvolve(stack(), PSF, **flags)):
        with pytest.raises(FluodeconError, match="quick: got 'banana'"):
            build(quick="banana")


def test_a_stranger_can_replace_the_adviser():
    class Strict(fluodecon.Adviser):
        def question(self, optics, sources, needs, shape, registry):
            fluodecon.warn(f"The NA is {optics.na}.")

    assert "The NA is 1.1." in deconvolve(stack(), PSF, na=1.1, adviser=Strict()).warnings


def test_the_examples_in_the_docstrings_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    failed, tried = doctest.testmod(fluodecon.api)
    assert (failed, tried > 10) == (0, True)
