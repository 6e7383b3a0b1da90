"""OME-TIFF output."""

from pathlib import Path

from fluodecon import Image, Register, hookimpl

from ._tiff_writer import Planes, TiffWriter, exceeds_classic_tiff


class OmeTiffWriter(TiffWriter):
    """OME-TIFF with the voxel size, the optics and the spec; BigTIFF from 4 GB."""

    name = "ome-tiff"
    suffixes = (".ome.tif", ".ome.tiff", ".ome.btf")
    types = ("uint8", "uint16", "uint32", "int8", "int16", "int32", "float32", "float64")

    def write_planes(self, path: Path, image: Image, spec: str, planes: Planes) -> None:
        import tifffile

        from ._ome_writing import ome_xml

        xml = ome_xml(image, planes.dtype.name, spec, planes.factors)
        big = exceeds_classic_tiff(image, planes.dtype, len(xml))
        with tifffile.TiffWriter(path, bigtiff=big, ome=False) as tiff:
            for n, pixels in enumerate(planes.values):
                tiff.write(
                    pixels,
                    photometric="minisblack",
                    description=None if n else xml,
                    metadata=None,
                    contiguous=True,
                )


@hookimpl
def register_writers(register: Register) -> None:
    register(OmeTiffWriter)
