"""The methods paragraph says what ran, and a message is said once."""

import re

import numpy as np
import pytest

from fluodecon import Optics, Registry, RunRecord, Spec, VolumeRecord
from fluodecon_plugins.report._messages import stage_notes, warnings
from fluodecon_plugins.report._methods import methods
from fluodecon_plugins.report._vocabulary import _NAMES, REFERENCES

VIEWS = dict.fromkeys(("xy", "xz", "xy_max", "xz_max", "profiles"), np.zeros((1, 1)))
CONFOCAL = {"name": "confocal", "widefield": {"name": "gibson-lanni"}}


def volume(channel=0, input="a.tif", psf=CONFOCAL, fitted=False, **chosen):
    name, emission = [("DAPI", 461.0), ("GFP", 520.0)][channel]
    optics = Optics(
        name=name, modality="confocal", na=1.4, emission_nm=emission, voxel_um=(0.2, 0.06, 0.06)
    )
    usual = {
        "background": 100.0,
        "iterations": 11,
        "reason": "further iterations gained too little",
        "solver": {"name": "nesterov"},
        "likelihood": {"name": "poisson"},
        "regularizer": {"name": "adaptive", "weight": 2.458},
    }
    return VolumeRecord(
        **dict.fromkeys(("before", "after", "model", "psf"), VIEWS),
        **dict.fromkeys(("shape", "corner", "point", "history"), ()),
        input=input,
        scene="",
        channel=channel,
        time=0,
        optics=optics,
        sources={},
        nominal_psf=VIEWS if fitted else None,
        psf_model=psf,
        chosen=usual | chosen,
    )


def paragraph(*volumes, notes=(), **options):
    return methods(RunRecord(Spec(**options).to_toml(), list(volumes), notes=list(notes)), "1.0")


def test_each_channel_gets_its_own_numbers_and_each_citation_its_reference():
    text, references = paragraph(volume(0), volume(1, iterations=21), volume(1, iterations=30))
    assert (
        "NA 1.4; emission 461 nm for DAPI and 520 nm for GFP; voxel size 0.06 × 0.06 × 0.2" in text
    )
    assert "a confocal model based on a scalar diffraction model" in text
    assert (
        "cross-validation on voxels left out of the fit, and was 11 for DAPI and 21–30 for" in text
    )
    assert "with a weight of 2.46." in text
    assert "fitted" not in text
    assert [entry.split()[0] for entry in references] == [
        "Gibson",
        "Lucy",
        "Nesterov",
        "Richardson",
    ]


def test_a_fit_is_claimed_only_where_it_changed_the_psf():
    notes = [{"topic": "PSF", "text": "…", "fitted": True, "methods": "The fit gave coma."}]
    text, _ = paragraph(volume(0), volume(1, fitted=True))
    assert "fitted by analysis of the images for GFP." in text
    text, _ = paragraph(volume(0), volume(1, fitted=True, notes=notes))
    assert "1992). The fit gave coma for GFP." in text
    other = [notes[0] | {"methods": "The fit gave no coma."}]
    text, _ = paragraph(volume(0, fitted=True, notes=other), volume(1, fitted=True, notes=notes))
    assert "1992). The fit gave no coma for DAPI; coma for GFP." in text
    text, _ = paragraph(volume(0), volume(0, "b.tif", fitted=True, notes=notes))
    assert "images, where the images allowed it." in text
    assert "coma" not in text


def test_what_the_user_gave_is_not_called_estimated():
    plain = volume(
        psf={"name": "measured", "file": r"D:\data\beads.tif"},
        solver={"name": "rl"},
        regularizer={"name": "none", "weight": 0.0},
    )
    text, references = paragraph(plain, iterations=11, background=100)
    assert "derived from the file beads.tif." in text
    assert "The detector's gain was estimated" in text
    assert "No smoothing was applied. The number of iterations was set to 11." in text
    assert len(references) == 2


def test_a_run_that_hit_its_limit_and_a_filter_say_so():
    text, _ = paragraph(volume(iterations=500, reached_limit=True))
    assert "up to a limit of 500" in text
    filtered = volume(
        solver={"name": "tsvd", "weight": 0.01}, regularizer={"name": "none"}, direct=True
    )
    text, _ = paragraph(filtered)
    assert "regularization parameter was 0.01" in text
    assert "iteration" not in text


@pytest.mark.parametrize(
    ("part", "claim"),
    [
        ("regularizer", "smoothed by"),
        ("likelihood", "Poisson"),
        ("background", "in the image model"),
        ("mask", "cross-validation"),
        ("mask", "not treated as measurements"),
    ],
)
def test_a_part_that_the_solver_ignored_is_not_claimed(part, claim):
    flaws = {"suspect_voxels": {"saturated": 3}}
    assert claim in paragraph(volume(**flaws))[0]
    assert claim not in paragraph(volume(**flaws, ignored=[part]))[0]


def test_claims_follow_the_record_and_not_a_name_or_a_wording():
    text, _ = paragraph(
        volume(reason="a limit of its own", solver={"name": "tsvd"}, margin=[0] * 3)
    )
    assert "up to a limit" not in text
    assert "The number of iterations" in text
    assert "periodic" in text
    assert "periodic" not in paragraph(volume(margin=[0, 8, 8]), boundary="periodic")[0]


def test_stages_and_other_peoples_plugins_are_named():
    notes = [{"topic": "bleaching", "text": "…", "methods": "The loss was 20%."}]
    other = volume(psf={"name": "mine"}, solver={"name": "yours"})
    text, references = paragraph(other, notes=notes, before=["crop", "bleaching"])
    assert "passed through cropping and bleaching correction. The loss was 20%." in text
    assert paragraph(other, notes=notes, after=["bleaching"])[0].endswith("11. The loss was 20%.")
    assert "drift" not in paragraph(other, after=["drift"])[0]
    assert "the PSF model “mine”" in text
    assert "the solver “yours”" in text
    assert references == []


@pytest.mark.parametrize("kind", _NAMES)
def test_every_built_in_has_its_words(kind):
    ours = {e.plugin.name for e in Registry().entries(kind) if e.package == "fluodecon"}
    assert set(_NAMES[kind]) == ours - {"none", "measured", "sheared"}


def test_the_citations_and_the_references_agree():
    names = " ".join(name for kind in _NAMES.values() for name in kind.values())
    cited = set(re.findall(r"[(;] ?([^();]+, \d{4})", names))
    assert cited == set(REFERENCES) - {"Dyson and Albertini"}


@pytest.mark.parametrize(
    ("given", "wanted"),
    [
        (["Channel 0: Dim.", "Channel 1: Dim.", "Odd."], [("Dim.", "DAPI and GFP"), ("Odd.", "")]),
        (
            ["in/a.tif: Channel 0: Dim.", "in/a.tif: Channel 1: Dim.", "b.lif, scene 2: Dim."],
            [("Dim.", "a.tif (channel 0 and channel 1) and b.lif, scene 2")],
        ),
        (["c.czi failed: No NA."], [("c.czi failed: No NA.", "")]),
        (["The index is unknown: 1.5 is used."], [("The index is unknown: 1.5 is used.", "")]),
        (["The gain is 1.5: too low."], [("The gain is 1.5: too low.", "")]),
        (["It is unlike psf.tif: check it."], [("It is unlike psf.tif: check it.", "")]),
    ],
)
def test_a_warning_is_said_once_with_its_places(given, wanted):
    found = warnings(RunRecord("", [volume(0), volume(1)], given))
    assert [(message.text, message.where) for message in found] == wanted


def test_a_stages_note_names_its_files_only_in_a_batch():
    notes = [{"topic": "unmix", "text": "Done.", "input": name} for name in ("a.tif", "b.tif")]
    assert stage_notes(RunRecord("", notes=notes))[0][1].where == "a.tif and b.tif"
    assert stage_notes(RunRecord("", notes=notes[:1]))[0][1].where == ""
