import tomllib
from pathlib import Path
from typing import Literal

import pytest
import tomli_w

from fluodecon import FluodeconError, Stage, Step, option
from fluodecon.commands import describe_options


class Sample(Stage):
    """One option of each sort."""

    width: float = option(1.5, "A number.", gt=0)
    count: int | None = option(3, "An optional integer.")
    exact: bool = option(False, "A switch.")
    mode: Literal["split-gradient", "flat"] = option("flat", "A choice.")
    size_um: tuple[float, ...] = option((1.0,), "A list.")
    label: str | None = option(None, "Free text.")
    file: Path | None = option(None, "A path.")
    step: Step = option("constant", "A plugin.")

    def apply(self, image):
        return image


@pytest.mark.parametrize(
    ("key", "typed", "value"),
    [
        ("width", " 2.5 ", 2.5),
        ("width", "1E-3", 0.001),
        ("width", "\xa0.5", 0.5),
        ("count", "7", 7),
        ("count", "None", None),
        ("exact", " TRUE ", True),
        ("exact", "no", False),
        ("mode", " Split_Gradient", "split-gradient"),
        ("mode", "split–gradient", "split-gradient"),
        ("mode", "ｆｌａｔ", "flat"),
        ("size_um", "0.3, 0.1 ,0.1", (0.3, 0.1, 0.1)),
        ("size_um", 2, (2.0,)),
        ("label", "none", "none"),
        ("file", "~/a b é.tif", Path.home() / "a b é.tif"),
        ("file", "~lock.tif", Path("~lock.tif").absolute()),
    ],
)
def test_values_as_people_type_them(key, typed, value):
    assert getattr(Sample(**{key: typed}), key) == value


@pytest.mark.parametrize("key", ["SIZE_UM", "size-um", " Size um "])
def test_keys_as_people_type_them(key):
    assert Sample(**{key: 4}).size_um == (4.0,)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"widht": 1}, "widht: stage 'sample' has no such key. Did you mean 'width'"),
        ({"width": 0}, "width: got 0, but it should be greater than 0"),
        ({"width": "nan"}, "width: .*finite"),
        ({"width": True}, "width: takes a number, not true"),
        ({"width": "1,5"}, "width: '1,5' is ambiguous"),
        ({"width": "1,5e-3"}, "ambiguous"),
        ({"width": "1.000,5"}, "ambiguous"),
        ({"count": 2.5}, "count: got 2.5"),
        ({"mode": "flatt"}, "'split-gradient' or 'flat'"),
        ({"step": "bb3"}, "step: there is no step 'bb3'. Did you mean 'bb"),
        ({"step": {"name": "bb1", "x": 1}}, r"step\.x: step 'bb1' has no such key"),
        ({"width": 1, "WIDTH": 2}, "given twice"),
    ],
)
def test_a_bad_option_is_named_by_its_key(options, message):
    with pytest.raises(FluodeconError, match=message):
        Sample(**options)


def test_options_survive_toml_even_where_one_is_unset():
    given = Sample(count=None, file=Path("a.tif"), step="bb2", size_um=(2, 3))
    saved = tomllib.loads(tomli_w.dumps(given.to_dict()))
    assert saved.pop("name") == "sample"
    assert Sample(**saved) == given


def test_replace_validates_and_leaves_the_original():
    given = Sample()
    assert (given.replace(width="2").width, given.width) == (2.0, 1.5)
    with pytest.raises(FluodeconError, match="width"):
        given.replace(width=-1)


def test_the_reference_derives_from_the_declaration():
    described = {found["name"]: found for found in describe_options(Sample)}
    assert described["width"] == {
        "name": "width",
        "type": "number > 0",
        "required": False,
        "default": 1.5,
        "description": "A number.",
    }
    assert described["step"]["type"] == "step plugin"
    assert described["size_um"]["type"] == "list of number"
