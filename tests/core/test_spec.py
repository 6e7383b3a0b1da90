import tomllib
from contextlib import suppress
from itertools import permutations
from pathlib import Path

import pytest
import tomli_w
from hypothesis import given, settings
from hypothesis import strategies as st

from fluodecon import FluodeconError, Registry, Spec
from fluodecon.spec.text import read_layer

TEXT = """\
psf = { name = "gibson-lanni", sample_index = 1.38 }
likelihood = "poisson"
regularizer = { name = "tikhonov", weight = "discrepancy" }

[solver]
name = "sgp"
scaling = "split-gradient"
step = "abb"
start = "flat"

[[before]]
name = "bleaching"
"""
ASSIGNMENTS = [
    "psf=gibson-lanni",
    "psf.sample_index=1.38",
    "likelihood=poisson",
    "regularizer=tikhonov",
    "regularizer.weight=discrepancy",
    "solver=sgp",
    "solver.scaling=split-gradient",
    "solver.step=abb",
    "solver.start=flat",
    "before=bleaching",
]
REGISTRY = Registry()
seeded = settings(derandomize=True, deadline=None, database=None, max_examples=150)


def typed(*assignments, source=None):
    return Spec.load(source, assignments=assignments, registry=REGISTRY)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("specs") / "spec.toml"


def test_a_file_and_assignments_give_the_same_spec(path):
    path.write_text(TEXT)
    spec = Spec.load(path)
    assert spec == typed(*ASSIGNMENTS)
    assert (spec.psf.sample_index, spec.regularizer.weight.name) == (1.38, "discrepancy")
    assert (spec.solver.scaling.name, spec.before[0].name) == ("split-gradient", "bleaching")


def test_assignments_override_flags_which_override_the_file(path):
    path.write_text("iterations = 1\nbackground = 1\nmax_iterations = 1")
    spec = Spec.load(path, {"iterations": 2, "background": 2}, assignments=["iterations=3"])
    assert (spec.iterations, spec.background, spec.max_iterations) == (3, 2, 1)
    assert typed("iterations=auto", source=path).iterations is None


def test_a_plugin_and_its_options_may_come_in_any_order():
    orders = permutations(["solver=sgp", "solver.step=bb1", "solver.scaling=rl"])
    (only,) = {typed(*order).solver for order in orders}
    assert (only.name, only.step.name, only.scaling.name) == ("sgp", "bb1", "rl")


@pytest.mark.parametrize("name", ["version-1-default.toml", "version-1-sgp.toml"])
def test_a_spec_that_a_release_stored_keeps_its_meaning(name):
    """Outputs hold these for ever. Add a file for a new version; never edit one."""

    def assert_within(stored, loaded):
        if isinstance(stored, dict | list):
            for key in stored if isinstance(stored, dict) else range(len(stored)):
                assert_within(stored[key], loaded[key])
        else:
            assert stored == loaded

    path = Path(__file__).parent / "stored" / name
    stored = tomllib.loads(path.read_text("utf-8"))
    assert stored["version"] == 1
    assert_within(stored, Spec.load(path).to_dict())


@pytest.mark.parametrize("key", ["stop.patience", "stop.holdout.patience", "stop.0.patience"])
def test_an_option_of_the_default_stop(key):
    assert [(stop.name, stop.patience) for stop in typed(f"{key}=11").stop] == [("holdout", 11)]


def test_lists_from_assignments():
    spec = typed("stop=holdout,tolerance", "stop.holdout.patience=11", "optics.emission_nm=460,520")
    assert [stop.name for stop in spec.stop] == ["holdout", "tolerance"]
    assert (spec.stop[0].patience, spec.optics.emission_nm) == (11, (460, 520))
    assert typed("before=none", source=tomllib.loads(TEXT)).before == ()


def test_an_option_that_only_one_plugin_has_chooses_it():
    spec = typed("psf.file=beads.tif", "report.title=Mitosis, day 2")
    assert (spec.psf.name, spec.report.title) == ("measured", "Mitosis, day 2")


def test_a_pipeline_of_objects_is_saved_and_loaded(path):
    solver = REGISTRY.create("solver", "sgp").replace(step=REGISTRY.create("step", "bb2"))
    spec = Spec(solver=solver, stop=[], before=[REGISTRY.create("stage", "bleaching")])
    spec.save(path)
    assert Spec.load(path) == spec
    assert Spec.load(path).stop == ()


@pytest.mark.parametrize(
    ("assignments", "message"),
    [
        ("solvr=sgp", "solvr: the spec has no such key. Did you mean 'solver'"),
        ("solver=spg", "solver: there is no solver 'spg'. Did you mean 'sgp'"),
        ("solver=sgp solver.scalng=rl", r"solver\.scalng: .* Did you mean 'scaling'"),
        ("solver=sgp solver.scaling=hesian", r"solver\.scaling: .* Did you mean 'hessian'"),
        ("regularizer=tv regularizer.weight=gvc", "no weight-rule 'gvc'. Did you mean 'gcv'"),
        ("before=bleeching", "Did you mean 'bleaching'"),
        ("optics.modality=confocl", "Did you mean 'confocal'"),
        ("optics.emision_nm=500", "Did you mean 'emission_nm'"),
        ("na=1.4", r"Did you mean 'optics\.na'"),
        ("solver=rl solver.scaling=rl", "choose a solver that has it: .*sgp"),
        ("solver=rl solver.max_iterations=5", r"above the first \[table\]"),
        ("psf.sample_index=1.38", "psf: needs a `name`.*gibson-lanni"),
        ("psf=none", "no psf 'none'"),
        ("optics.na=1,4", r"optics\.na: '1,4' is ambiguous"),
        ("regularizer=tv regularizer.weight=0,001", "ambiguous"),
        ("smooth=0,5", "ambiguous"),
        ("optics.voxel_um=0,3,0,1,0,1", "ambiguous"),
        ("optics.voxel_um=0,3;0,1;0,1", "ambiguous"),
        ("optics.emission_nm=520,5", "ambiguous"),
        ("iterations=1,000", "ambiguous"),
        ("iterations=0", "greater than 0"),
        ("solver=rl likelihood=gaussian", "solver 'rl' cannot minimise likelihood 'gaussian'"),
        ("version=4", "Upgrade fluodecon"),
    ],
)
def test_a_mistake_gets_its_key_and_the_nearest_choice(assignments, message):
    with pytest.raises(FluodeconError, match=message):
        typed(*assignments.split())


def _words():
    plugins = [entry.plugin for entry in REGISTRY.entries()]
    keys = {key for table in (*plugins, type(Spec().optics)) for key in table.model_fields}
    return sorted(keys | {"name", "0"}), sorted({plugin.name for plugin in plugins})


KEYS, NAMES = _words()
places = st.sampled_from(list(Spec.model_fields))
keys = st.sampled_from(KEYS) | st.just("name") | places | st.text(max_size=5)
words = st.sampled_from([*NAMES, "auto", "", "a.tif", "~x/y", "1,5", "[", "{", "."])
scalars = words | st.text(max_size=8) | st.integers() | st.floats() | st.booleans() | st.dates()
values = st.recursive(
    scalars, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(keys, inner, max_size=3)
)


def assert_refused_or_stable(path, source, *assignments):
    """Any input is either refused with our error, or is a spec that survives saving."""
    try:
        spec = typed(*assignments, source=source)
    except FluodeconError:
        return
    spec.save(path)
    assert typed(source=path).replace(chosen=()) == spec.replace(chosen=())


@seeded
@given(st.dictionaries(places, values, max_size=2))
def test_any_table_is_refused_or_stable(path, table):
    path.write_text(tomli_w.dumps(table), encoding="utf-8")
    assert_refused_or_stable(path, path)


@seeded
@given(st.lists(st.tuples(places, st.lists(keys, max_size=2), scalars), max_size=3))
def test_any_assignments_are_refused_or_stable(path, parts):
    texts = [f"{'.'.join([place, *rest])}={value}" for place, rest, value in parts]
    assert_refused_or_stable(path, tomllib.loads(TEXT), *texts)


@seeded
@given(st.integers(0, len(TEXT)), st.integers(0, 9), st.binary(max_size=4))
def test_any_damage_to_a_file_is_refused_or_stable(path, start, length, filling):
    path.write_bytes(TEXT[:start].encode() + filling + TEXT[start + length :].encode())
    assert_refused_or_stable(path, path)


@seeded
@given(st.binary(max_size=40))
def test_any_bytes_are_refused_or_a_table(path, content):
    path.write_bytes(content)
    with suppress(FluodeconError):
        assert isinstance(read_layer(path), dict)


@settings(seeded, max_examples=30)
@given(st.randoms(use_true_random=True))
def test_case_spaces_and_hyphens_never_change_a_spec(rng):
    def retyped(letter):
        if letter in "-_":
            return rng.choice("-_")
        return rng.choice(["=", " = "]) if letter == "=" else rng.choice([letter, letter.upper()])

    texts = [f" {''.join(map(retyped, text))}\r" for text in ASSIGNMENTS]
    assert typed(*texts) == typed(*ASSIGNMENTS)
