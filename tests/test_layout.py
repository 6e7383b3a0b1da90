"""In `core/`, imports run one way. Those in functions and those for type checkers count too."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import fluodecon

CORE = Path(__file__).parents[1] / "core"
#: Each folder or module may import only from itself and from those before it.
ORDER = ["errors", "journal", "hookspecs", "imaging", "plugin", "spec", "files"]
ORDER += ["solving", "pipeline", "cli", "api", "commands", "running", "testing", "__main__"]
MODULES = {
    ".".join(path.relative_to(CORE).with_suffix("").parts): path
    for path in sorted(CORE.rglob("*.py"))
    if path.name != "__init__.py"
}


def imported(module, source):
    """The modules of the core that a source uses. The package itself stands for all its names."""
    package = f"fluodecon.{module}".rpartition(".")[0]
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            names += [f"{base}.{alias.name}" for alias in node.names]
    found = set()
    for top, _, name in (name.partition(".") for name in names):
        if top == "fluodecon" and name in ("", *fluodecon.__all__):
            found.add("api")
        elif top == "fluodecon":
            found |= {name, name.rpartition(".")[0]} & MODULES.keys()
    return found


GRAPH = {name: imported(name, path.read_text("utf-8")) for name, path in MODULES.items()}


def test_every_way_to_import_is_counted():
    for source, wanted in {
        "def f():\n    from .registry import Registry": "plugin.registry",
        "if TYPE_CHECKING:\n    from fluodecon import Spec": "api",
        "import fluodecon": "api",
        "from fluodecon.spec.schema import Spec": "spec.schema",
        "from .kinds import blur": "plugin.kinds.blur",
    }.items():
        assert imported("plugin.options", source) == {wanted}


def test_a_folder_imports_only_from_those_before_it():
    def rank(name):
        return ORDER.index(name.partition(".")[0])

    assert [(name, used) for name in GRAPH for used in GRAPH[name] if rank(used) > rank(name)] == []


def test_modules_import_in_no_circle():
    assert set(TopologicalSorter(GRAPH).static_order()) == GRAPH.keys()
