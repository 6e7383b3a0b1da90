import json
from pathlib import Path

from fluodecon_plugins.commands._reference import markdown


def test_the_list_has_every_plugin_with_a_summary(cli, registry):
    listed, text = json.loads(cli("plugins", "--json").stdout), cli("plugins").stdout
    assert {(p["kind"], p["name"]) for p in listed} == {
        (entry.plugin.kind, entry.plugin.name) for entry in registry.entries()
    }
    assert all(p["summary"] and f"  {p['name']} " in text for p in listed)


def test_a_name_shows_options_defaults_and_package(cli):
    shown = cli("plugins", " SGP ").stdout
    assert "solver sgp (package fluodecon)" in shown
    (row,) = (line for line in shown.splitlines() if line.split()[:1] == ["step"])
    assert row.split()[:4] == ["step", '"abb"', "step", "plugin"]


def test_a_shared_name_shows_each_kind_and_a_kind_lists_its_plugins(cli):
    named, kind = (json.loads(cli("plugins", word, "--json").stdout) for word in ("rl", "step"))
    assert {plugin["kind"] for plugin in named} == {"solver", "scaling"}
    assert {plugin["kind"] for plugin in kind} == {"step"}


def test_a_misspelt_name_gets_the_nearest(cli):
    done = cli("plugins", "gibson-lani")
    assert done.returncode == 1
    assert "Did you mean 'gibson-lanni'" in done.stderr


def test_the_reference_page_is_current(registry):
    page = Path(__file__).parents[3] / "docs" / "plugins.md"
    remedy = "Run: fluodecon plugins --markdown > docs/plugins.md"
    assert page.read_text("utf-8").splitlines() == markdown(registry).splitlines(), remedy
