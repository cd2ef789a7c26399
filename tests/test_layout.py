"""Imports point downwards, as docs/architecture.md says."""

import ast
from pathlib import Path

import napari_smre

ROOT = Path(napari_smre.__file__).parent
UPWARDS = [
    "compute",
    "model",
    "statistics",
    "solvers",
    "api",
    "io",
    "figures",
    "pipeline",
    "batch",
    "widgets",
    "cli",
]
GUI = {"qtpy", "superqt", "magicgui", "napari", "PyQt6", "PySide6"}


def imports(package):
    for path in (ROOT / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((path.name, alias.name.split(".")) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                for alias in node.names:
                    yield path.name, [*node.module.split("."), alias.name]


def test_no_package_imports_one_above_it():
    for level, package in enumerate(UPWARDS):
        for file, (top, *rest) in imports(package):
            if top == "napari_smre" and rest:
                assert rest[0] not in UPWARDS[level + 1 :], f"{package}/{file}"


def test_only_the_widgets_and_the_command_line_know_of_the_gui():
    for package in UPWARDS[:-2]:
        assert not {(file, name[0]) for file, name in imports(package) if name[0] in GUI}
