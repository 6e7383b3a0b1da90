"""The planes' own positions, where a file lists them."""

import numpy as np
import pytest
import tifffile
from vendor_files import czi_xml, nd2_record, write_czi_blocks, write_nd2

import fluodecon

PLANES = np.ones((6, 8, 8), np.uint16)
EVEN, UNEVEN = 0.3 * np.arange(6), 0.3 * np.array([0, 1, 2, 4, 5, 6])


def ome(path, positions, step=0.3, unit="µm"):
    plane = {"PositionZ": [*map(float, positions)], "PositionZUnit": [unit] * 6}
    metadata = {"axes": "ZYX", "Plane": plane, "PhysicalSizeZ": step}
    tifffile.imwrite(path, PLANES, ome=True, metadata=metadata)


def czi(path, positions):
    listed = " ".join(map(str, positions))
    depths = f"<Z><Positions><List><Offsets>{listed}</Offsets></List></Positions></Z>"
    xml = czi_xml().replace("<Dimensions>", f"<Dimensions>{depths}")
    write_czi_blocks(path, [({"Z": z}, plane) for z, plane in enumerate(PLANES)], xml)


def nd2(path, positions):
    drives = {"Still": np.zeros(6), "Piezo": np.float64(positions)}
    tags = {
        f"Tag{n}": {"ID": name, "Type": 3, "Size": 6, "Desc": f"{name} Z", "Unit": "µm"}
        for n, name in enumerate(drives)
    }
    chunks = {f"CustomData|{name}!".encode(): at.tobytes() for name, at in drives.items()}
    chunks[b"CustomDataVar|CustomDataV2_0!"] = nd2_record("CustomTagDescription_v1.0", tags)
    write_nd2(path, PLANES[None, None], chunks=chunks)


def notes(path):
    with fluodecon.read(path) as image:
        return " ".join(note for note in image.notes if "uneven" in note)


@pytest.mark.parametrize("write", [ome, czi, nd2])
def test_a_double_step_is_named(write, tmp_path):
    write(tmp_path / "even", EVEN)
    write(tmp_path / "uneven", 100 - UNEVEN)
    assert not notes(tmp_path / "even")
    said = notes(tmp_path / "uneven")
    assert "1 of 5 differ from the usual 0.3 µm, first 0.6 µm after plane 2" in said


@pytest.mark.parametrize(
    ("positions", "step", "unit", "uneven"),
    [
        (1000 * UNEVEN, 0.3, "nm", True),
        ([0, 1, 2, 4, 5, 6], 1, "µm", True),
        (EVEN[[0, 1, 3, 2, 4, 5]], 0.3, "µm", True),
        (EVEN + 0.03 * (np.arange(6) % 2), 0.3, "µm", False),
        (np.round(0.15 * np.arange(6), 1), 0.15, "µm", False),
        ([5, 5.02, 5, 5, 4.98, 5], 0.3, "µm", False),
        ([5] * 6, 0.3, "µm", False),
    ],
    ids=["nm", "whole numbers", "swapped", "jitter", "rounded", "another drive", "one place"],
)
def test_only_real_unevenness_is_named(positions, step, unit, uneven, tmp_path):
    ome(tmp_path / "in.ome.tif", positions, step, unit)
    assert bool(notes(tmp_path / "in.ome.tif")) == uneven
