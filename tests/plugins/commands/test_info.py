import json

from generated_files import SAMPLES, encoded

from fluodecon import Channel, Image


def test_json_has_null_for_what_the_file_does_not_say(cli, tmp_path):
    (scene,) = json.loads(cli("info", SAMPLES["dv"](tmp_path), "--json").stdout)["scenes"]
    assert (scene["shape"], scene["dtype"]) == ([2, 3, 5, 20, 26], "uint16")
    assert scene["voxel_um"] == [0.3, 0.1, 0.1]
    assert scene["channels"][1] == {
        "name": None,
        "modality": None,
        "na": 1.4,
        "immersion_index": None,
        "emission_nm": 521,
        "excitation_nm": 481,
        "pinhole_au": None,
    }


def test_text_shows_the_notes_and_takes_axes(cli, tmp_path):
    path = SAMPLES["npy"](tmp_path, encoded((4, 5, 6)))
    assert "Unnamed axes are read as Z (4)" in cli("info", path).stdout
    shown = cli("info", path, "--axes", "TYX").stdout
    assert "4 x 1 x 1 x 5 x 6, uint16" in shown
    assert "?, ?, ?" in shown


def test_names_stay_text(cli, tmp_path, registry):
    image = Image.from_array(encoded((4, 5)), name="[/red]", channels=(Channel(name="\x1b[2J"),))
    registry.create("writer", "imagej").write(tmp_path / "a.tif", image, "")
    shown = cli("info", tmp_path / "a.tif").stdout
    assert "Scene 0 [/red]" in shown
    assert "\\x1b[2J" in shown


def test_a_bad_file_gets_one_line(cli, tmp_path):
    (tmp_path / "a.czi").write_bytes(b"ZISRAWFILE")
    done = cli("info", tmp_path / "a.czi", "--json")
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (1, "", 1)
    assert "a.czi': it is truncated" in done.stderr
