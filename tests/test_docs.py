"""Runs each page's commands and snippets in order, in an empty folder, and executes the notebooks.

A comment just above a block changes what is done with it: `file: PATH` writes it, `add to: PATH` lays it over
that TOML file, and `not run: REASON` leaves it out.
"""

import os
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import nbclient
import nbformat
import pytest
import tomli_w
from schemas import problems
from toy import ROOT

import mse
from mse.data.models import load_models
from mse.specs.settings import merged

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r"(?:<!-- (file|add to|not run): (.*?) -->\n)?```(\w*)\n((?s:.*?))```")


def run_page(page, cli):
    names, count = {"__name__": "__main__"}, 0
    for action, target, language, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        count += action != "not run" and language in ("sh", "python")
        if action == "file":
            Path(target).parent.mkdir(parents=True, exist_ok=True)
            Path(target).write_text(text)
        elif action == "add to":
            Path(target).write_text(tomli_w.dumps(merged(tomllib.loads(Path(target).read_text()), tomllib.loads(text))))
        elif action == "not run" or language in ("text", "mermaid"):
            continue
        elif language == "python":
            exec(compile(text, page.name, "exec"), names)
        else:
            assert language == "sh", f"{page.name}: say what to do with this block:\n{text}"
            for program, *arguments in filter(
                None, (shlex.split(line, comments=True) for line in text.replace("\\\n", " ").splitlines())
            ):
                if program == "cd":
                    os.chdir(*arguments)
                else:
                    status, _, error = cli(*arguments)
                    assert (program, status) == ("mse", 0), f"{arguments}: {error}"
        if action in ("file", "add to") and target.endswith(".toml"):
            kind = "model" if target.endswith("model.toml") else "scenario"
            assert problems(kind, tomllib.loads(Path(target).read_text())) == []
            assert kind == "scenario" or load_models(target)  # so a page need not fit a model to prove it sound
    return count


SLOW = ("full-assessment", "2-tuning", "3-robustness", "9-short-cut-or-full-assessment")


def case_of(path):
    return pytest.param(path, id=path.name, marks=[pytest.mark.slow] * (path.stem in SLOW))


@pytest.mark.parametrize("page", [case_of(page) for page in PAGES if "```" in page.read_text(encoding="utf-8")])
@pytest.mark.xdist_group("starter")
def test_the_commands_and_snippets_work(page, study, cli):
    assert run_page(page, cli) or page.name in ("architecture.md", "validation.md")


@pytest.mark.xdist_group("starter")
def test_the_starters_own_instructions_work(study, cli):
    assert cli("init", ".")[0] == 0 and run_page(study / "README.md", cli)
    assert "would be overwritten" in cli("init", ".")[2] and (study / "tuned-results" / "report.html").exists()


@pytest.mark.parametrize("page", [*PAGES, ROOT / "operating_models" / "README.md"], ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for target, _, heading in (
        link.partition("#") for link in re.findall(r"\]\((?!https?:)(.*?)\)", page.read_text(encoding="utf-8"))
    ):
        path = page.parent / target if target else page
        assert path.exists(), target
        if heading:
            titles = re.findall(r"(?m)^#+ (.*)", path.read_text(encoding="utf-8"))
            assert heading in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles], heading


def test_the_readme_lists_every_page():
    """Its tables are the site's menu."""
    manual = PAGES[0].read_text(encoding="utf-8").partition("\n## The manual\n")[2]
    assert {ROOT / name for name in re.findall(r"(?m)^\| \[.*?\]\((docs/.*?)\)", manual)} == set(PAGES[1:])


def test_every_notebook_is_listed():
    listed = re.findall(r"\(\.\./(notebooks/.*?)\)", (ROOT / "docs" / "notebooks.md").read_text(encoding="utf-8"))
    assert {ROOT / name for name in listed} == set(ROOT.glob("notebooks/*.ipynb"))


@pytest.mark.slow
def test_the_site_builds_with_every_public_name_and_needs_no_network(tmp_path):
    pytest.importorskip("sphinx", reason="`make docs` installs it")
    command = [sys.executable, "-m", "sphinx", "--quiet", "--fail-on-warning", "--conf-dir", "manual", ".", tmp_path]
    subprocess.run(command, cwd=ROOT, check=True)
    page = (tmp_path / "docs" / "docstrings.html").read_text(encoding="utf-8")
    public = {f"{module.__name__}.{name}" for module in (mse, mse.figures, mse.index) for name in module.__all__}
    assert public - set(re.findall(r'id="(mse\.[\w.]+)"', page)) == {"mse.__version__", "mse.figures", "mse.index"}
    for path in tmp_path.rglob("*.html"):
        assert not re.search(r'<(script|link|img)[^>]*(src|href)="(https?:)?//', path.read_text(encoding="utf-8")), path


@pytest.mark.parametrize("path", list(map(case_of, sorted(ROOT.glob("notebooks/*.ipynb")))))
def test_a_notebook_runs_and_shows_its_figures(path, tmp_path):
    def figures(notebook):
        return sum(
            "image/png" in output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])
        )

    notebook = nbformat.read(path, 4)
    stored = figures(notebook)
    nbclient.NotebookClient(notebook, timeout=3000, resources={"metadata": {"path": str(tmp_path)}}).execute()
    assert figures(notebook) == stored > 0
