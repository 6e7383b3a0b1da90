"""Every built-in plugin, found through the registry, passes the checks of its kind."""

import generated_files
import numpy as np
import pytest
import tifffile

from fluodecon import Registry
from fluodecon.testing import check_plugin

BUILT_INS = {
    f"{entry.plugin.kind}.{entry.plugin.name}": entry.plugin
    for entry in Registry().entries()
    if entry.package == "fluodecon"
}
LINEAR = {"solver.neumann", "solver.tikhonov", "solver.tsvd"}


def saved(path, pixels):
    metadata = {"axes": "ZYX", "spacing": 0.2, "unit": "um"}
    pixels = pixels.astype(np.float32)
    tifffile.imwrite(path, pixels, imagej=True, resolution=(12.5, 12.5), metadata=metadata)
    return path


def required_options(key, folder):
    z, y, x = np.ogrid[-4:5, -7:8, -7:8]
    if key == "psf.measured":
        return {"file": saved(folder / "psf.tif", np.exp(-(z**2 + y**2 + x**2) / 4))}
    if key == "stage.flat-field":
        return {"flat_file": saved(folder / "flat.tif", np.linspace(1, 2, 420).reshape(1, 20, 21))}
    return {
        "stage.deskew": {"angle_deg": 30},
        "stage.unmix": {"matrix": "1,0.2;0.1,1"},
    }.get(key, {})


@pytest.mark.parametrize(
    "key", [key for key in BUILT_INS if not key.startswith(("reader.", "cluster."))]
)
def test_a_built_in_conforms(key, tmp_path):
    check_plugin(BUILT_INS[key](**required_options(key, tmp_path)), signed=key in LINEAR)


@pytest.mark.parametrize("key", [key for key in BUILT_INS if key.startswith("reader.")])
def test_a_built_in_reader_conforms(key, tmp_path):
    reader = BUILT_INS[key]
    if reader.name in ("aicsimageio", "bioio"):
        pytest.skip("it accepts no file by content, and is tested against the native readers")
    check_plugin(reader, sample=generated_files.SAMPLES[reader.name](tmp_path))


def test_the_built_in_cluster_conforms():
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=1, processes=False, protocol="tcp", dashboard_address=None
    ) as local:
        check_plugin(BUILT_INS["cluster.dask"](), sample=local.scheduler_address)
