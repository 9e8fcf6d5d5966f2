"""The rules of docs/development.md on what may import what."""

import ast
from pathlib import Path

import grimp
import pytest

import eegtorch
from tests.private_imports import NoCircles, NoPrivateImports

SOURCE = Path(eegtorch.__file__).parent


@pytest.mark.parametrize(
    ("importer", "imported", "allowed"),
    [
        ("data._trials", "models._model", False),
        ("training.run._plan", "data.io._paths", False),
        ("data._trials", "models", True),
        ("data._trials", "models.internal", True),
        ("data._trials", "_runtime.files", True),
        ("data.io._reading", "data._lazy", True),
    ],
)
def test_the_contract_refuses_another_packages_private_module(importer, imported, allowed):
    graph = grimp.ImportGraph()
    graph.add_import(importer=f"eegtorch.{importer}", imported=f"eegtorch.{imported}")
    assert NoPrivateImports("", {}, {}).check(graph, False).kept == allowed


def test_the_contract_finds_a_circle():
    graph = grimp.ImportGraph()
    for importer, imported in ("ab", "bc", "ac"):
        graph.add_import(importer=importer, imported=imported)
    assert NoCircles("", {}, {}).check(graph, False).kept
    graph.add_import(importer="c", imported="a")
    assert not NoCircles("", {}, {}).check(graph, False).kept


def test_no_private_name_comes_from_another_package():
    """Import-linter sees modules, and not the names taken from them."""
    crossing = [
        f"{file.relative_to(SOURCE)}: {node.module}.{alias.name}"
        for file in SOURCE.rglob("*.py")
        for node in ast.walk(ast.parse(file.read_text("utf-8")))
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("eegtorch.")
        if node.module.split(".")[1] != file.relative_to(SOURCE).parts[0]
        for alias in node.names
        if alias.name.startswith("_")
    ]
    assert crossing == []


def test_a_module_without_an_underscore_or_its_folder_says_that_it_is_internal():
    def says_so(file):
        return "Internal:" in (ast.get_docstring(ast.parse(file.read_text("utf-8"))) or "")

    modules = list(SOURCE.glob("*/**/[a-z]*.py"))
    assert len(modules) > 20
    assert [m for m in modules if not says_so(m) and not says_so(m.parent / "__init__.py")] == []
