import ast

from tests.conftest import CHECKOUT

PACKAGE = CHECKOUT / "sagapp_jax"
LAYERS = ["_system", "_rules", "_files", "_tables", "_tracing", "_data", "_problem", "_primitives"]
LAYERS += ["_methods", "_solve", "_model"]
TOP = ["_cli", "sklearn", "optax", "theory", "plot"]


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_imports_point_one_way():
    for place, layer in enumerate(LAYERS):
        above = [f"sagapp_jax.{name}" for name in LAYERS[place + 1 :] + TOP]
        above += ["jax"] * (layer in ("_files", "_tables"))
        paths = list((PACKAGE / layer).rglob("*.py"))
        assert paths
        for path in paths:
            assert not [name for name in imported(path) if name.startswith(tuple(above))], path
