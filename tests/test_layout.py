"""Imports point down the table in docs/contributing.md, those for type checkers included."""

import ast
import graphlib
import re
from importlib.util import resolve_name
from pathlib import Path

ROOT = Path(__file__).parents[1]
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for pattern in ("*.py", "*.pyi")
    for path in (ROOT / "metaofw").rglob(pattern)
}


def imports(module):
    """The package's modules that this one imports, anywhere in its text."""
    path, found = SOURCES[module], set()
    package = ".".join(path.parent.relative_to(ROOT).parts)
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), package)
            names = (f"{source}.{alias.name}" for alias in node.names)
            found |= {name if name in SOURCES else source for name in names}
    return found & SOURCES.keys()


IMPORTS = {module: imports(module) for module in SOURCES}
TABLE = re.findall(
    r"^\| (`metaofw/[^|]*)\|", (ROOT / "docs" / "contributing.md").read_text("utf-8"), re.MULTILINE
)
ROWS = {
    name: row
    for row, cell in enumerate(TABLE)
    for name in re.findall(r"`(?:metaofw/)?(\w+)(?:\.py)?`", cell)
}


def folder(module):
    return f"{module}.__init__".split(".")[1]


def test_the_table_lists_what_is_in_the_tree():
    assert ROWS.keys() == set(map(folder, SOURCES))


def test_imports_point_down_the_table():
    wrong = [
        f"{module} imports {other}"
        for module, others in IMPORTS.items()
        for other in others
        if folder(other) != folder(module) and ROWS[folder(other)] <= ROWS[folder(module)]
    ]
    assert wrong == []


def test_no_modules_import_each_other_in_a_circle():
    order = list(graphlib.TopologicalSorter(IMPORTS).static_order())  # or CycleError, naming it
    assert sorted(order) == sorted(SOURCES)
