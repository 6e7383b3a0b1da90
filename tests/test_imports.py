"""The layout's import rules, and the public interface."""

import ast
import subprocess
import sys
from importlib.metadata import entry_points
from importlib.resources import files
from importlib.util import resolve_name
from pathlib import Path

import pytest

import fluodecon
from fluodecon.plugin.kinds.catalogue import KINDS
from fluodecon_plugins import numerics

ROOT = Path(__file__).parents[1]
FORMATS = {"aicsimageio", "czifile", "defusedxml", "h5py", "imagecodecs", "liffile", "mrc", "nd2"}
FORMATS |= {"bioio", "oiffile", "tifffile", "zarr"}
HEAVY = FORMATS | {"PIL", "dask", "distributed", "jinja2", "matplotlib", "numba", "pyfftw", "scipy"}


def sources(folder):
    paths = sorted((ROOT / folder).rglob("*.py"))
    assert paths
    return paths


def imports(path):
    """The full dotted name of everything that a file imports, or takes from `fluodecon.`."""
    top, *folders, _ = path.relative_to(ROOT).parts
    package = ".".join(
        [{"core": "fluodecon", "plugins": "fluodecon_plugins"}.get(top, top), *folders]
    )
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "fluodecon":
            yield f"fluodecon.{node.attr}"


def libraries_loaded_by(code):
    listing = "import atexit, sys; atexit.register(lambda: print(*sys.modules, file=sys.stderr))"
    done = subprocess.run(
        [sys.executable, "-c", f"{listing}\n{code}"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    loaded = {name.partition(".")[0] for name in done.stderr.split()}
    assert "fluodecon" in loaded
    return loaded


def test_core_imports_no_plugin_and_no_format_library():
    forbidden = FORMATS | {"fluodecon_plugins", "plugins", "pyfftw"}
    found = [(p, n) for p in sources("core") for n in imports(p) if n.split(".")[0] in forbidden]
    assert found == []


@pytest.mark.parametrize("folder", ["plugins", "examples"])
def test_only_public_names_are_used(folder):
    public = {*fluodecon.__all__, "commands", "running", "testing"}
    used = [(path, name) for path in sources(folder) for name in imports(path)]
    ours = [(path, name) for path, name in used if name.startswith("fluodecon.")]
    assert [(path, name) for path, name in ours if name.split(".")[1] not in public] == []


def test_a_built_in_imports_only_the_library_and_helpers_in_its_own_folder():
    library, strays = {f"{numerics.__name__}.{name}" for name in numerics.__all__}, []
    for path in sources("plugins"):
        folder = ".".join(["fluodecon_plugins", *path.relative_to(ROOT / "plugins").parts[:-1]])
        siblings = {n for n in imports(path) if n.startswith("fluodecon_plugins")} - library
        strays += [(path, name) for name in siblings if not name.startswith(f"{folder}._")]
    assert strays == []


def test_each_built_in_has_its_own_entry_point():
    modules = [
        ".".join(["fluodecon_plugins", *path.relative_to(ROOT / "plugins").with_suffix("").parts])
        for path in sources("plugins")
        if "fluodecon.hookimpl" in imports(path)
    ]
    points = [p for p in entry_points(group="fluodecon") if p.dist.name == "fluodecon"]
    assert sorted(point.value for point in points) == sorted(modules)
    assert {point.name.partition(".")[0] for point in points} <= {*KINDS, "command"}


@pytest.mark.parametrize("arguments", [["--help"], ["run", "--help"]])
def test_help_imports_no_numeric_or_format_library(arguments):
    code = f"sys.argv[1:] = {arguments}; from fluodecon.cli.main import main; main()"
    assert not libraries_loaded_by(code) & (HEAVY | {"numpy"})


def test_loading_every_plugin_imports_no_heavy_library():
    assert not libraries_loaded_by("import fluodecon; fluodecon.Registry().entries()") & HEAVY


def test_the_library_of_numerics_imports_no_heavy_library():
    assert not libraries_loaded_by("import fluodecon_plugins.numerics") & HEAVY


def test_type_checkers_see_the_names_that_exist():
    names = imports(ROOT / "core" / "__init__.pyi")
    typed = [name.rpartition(".")[2] for name in names if name.startswith("fluodecon.")]
    assert sorted(typed) == fluodecon.__all__
    assert all(getattr(fluodecon, name) is not None for name in typed)
    assert (files("fluodecon") / "py.typed").is_file()
