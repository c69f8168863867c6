"""The rules of the layout."""

import ast
import re

import pytest
from toy import ROOT

import mse

ORDER = [
    "files",
    "simd",
    "specs",
    "data",
    "importers",
    "population",
    "conditioning",
    "management",
    "indices",
    "projection",
    "runs",
    "analysis",
    "reporting",
    "workflows",
    "cli",
]
ENGINE = [path for path in sorted((ROOT / "mse").rglob("*.py")) if "starter" not in path.parts]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def folders_used(path):
    return {name.split(".")[1] for name in imports(path) if name.startswith("mse.")} - {"errors", "version"}


def test_a_folder_imports_only_those_above_it():
    assert {path.parent.name for path in ENGINE} == {"mse", *ORDER}
    for path in (path for path in ENGINE if path.parent.name != "mse"):
        assert folders_used(path) <= set(ORDER[: ORDER.index(path.parent.name) + 1]), path


def test_no_module_imports_the_package_itself():
    for path in ENGINE:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            assert not (isinstance(node, ast.ImportFrom) and (node.module == "mse" or node.level)), path
            assert not (isinstance(node, ast.Import) and any(one.name.split(".")[0] == "mse" for one in node.names)), (
                path
            )


def test_the_tests_and_the_architecture_page_have_the_same_folders():
    assert {path.parent.name for path in ROOT.glob("tests/*/test_*.py")} == set(ORDER)
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    assert re.findall(r"(?m)^\| `(\w+)/` \|", page) == ORDER


def test_management_cannot_reach_the_truth():
    assert all(
        folders_used(path) <= {"files", "simd", "specs", "management"}
        for path in (ROOT / "mse" / "management").glob("*.py")
    )


def test_only_conditioning_imports_jax():
    users = [path for path in ENGINE if any(name.split(".")[0] in ("jax", "blackjax") for name in imports(path))]
    assert {path.parent.name for path in users} == {"conditioning"}


def test_the_engine_knows_no_hake():
    assert not [
        path
        for path in ENGINE
        if re.search(r"\bhake\b|paradoxus|capensis", path.read_text(encoding="utf-8"), re.IGNORECASE)
    ]


@pytest.mark.parametrize(
    "path", sorted([*ROOT.glob("procedures/*.py"), *ROOT.glob("notebooks/*.ipynb")]), ids=lambda path: path.name
)
def test_procedures_and_notebooks_use_only_the_public_api(path):
    text = path.read_text(encoding="utf-8")
    assert "from mse" not in text and set(re.findall(r"\bmse\.(\w+)", text)) <= set(mse.__all__)


def test_the_public_api_is_listed_and_documented():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    public = {name: getattr(mse, name) for name in mse.__all__ if name != "__version__"}
    assert set(re.findall(r"`mse\.(\w+)", page)) == set(public)
    for module in (mse.figures, mse.index):
        public |= {name: getattr(module, name) for name in module.__all__}
    assert all(thing.__doc__ and name in page for name, thing in public.items())
