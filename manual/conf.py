"""Sphinx's settings. The pages are the repository's own Markdown, and the README's tables give their order."""

import re
import shutil
from pathlib import Path
from typing import Any

import mse

project = "mse"
release = mse.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc"]
root_doc = "README"
include_patterns = ["README.md", "docs/**.md", "operating_models/README.md"]

myst_heading_anchors = 4
default_role = "literal"  # docstrings mark code with single backticks, as Markdown does
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
autodoc_typehints = "none"  # NumPy's ArrayLike alone is spelled out over three lines
python_maximum_signature_line_length = 90
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"mse {release}"
html_copy_source = False
html_use_index = False
html_domain_indices = False
html_show_copyright = False
html_show_search_summary = False  # it fetches each page, which a browser refuses for a site opened from disk
html_static_path = ["static"]
html_css_files = ["tables.css"]


def _contents(readme: str) -> str:
    """A hidden table of contents for each part of the README's "The manual". A page in none fails the build."""
    parts = re.split(r"(?m)^### (.*)$", readme.partition("\n## The manual\n")[2])[1:]
    trees = []
    for caption, table in zip(parts[::2], parts[1::2], strict=True):
        entries = [f"{title} <{page}>" for title, page in re.findall(r"(?m)^\| \[(.*?)\]\((.*?)\.md\)", table)]
        trees.append("\n".join(["```{toctree}", ":hidden:", f":caption: {caption}", "", *entries, "```"]))
    return "\n\n".join(trees)


def _docstrings() -> str:
    """Directives for every public name, so that a new one needs no entry here."""
    lines = []
    for module in (mse, mse.figures, mse.index):
        lines += [f"## {module.__name__}", "", "```{eval-rst}", f".. currentmodule:: {module.__name__}", ""]
        for name in sorted(module.__all__, key=lambda name: (name[0].isupper(), name)):
            thing = getattr(module, name)
            if isinstance(thing, type):
                lines += [f".. autoclass:: {name}", "   :members:", "   :undoc-members:"]
                lines += ["   :exclude-members: model_config", ""]
            elif callable(thing):
                lines += [f".. autofunction:: {name}", ""]
        lines += ["```", ""]
    return "\n".join(lines)


def _complete_page(app: Any, name: str, source: list[str]) -> None:
    """Add what only Sphinx can read, so that the Markdown stays plain in the repository."""
    if name == root_doc:
        source[0] = source[0].replace("\n## ", f"\n{_contents(source[0])}\n\n## ", 1)
    source[0] = source[0].replace("<!-- the docstrings -->", _docstrings())


def _add_front_page(app: Any, error: Exception | None) -> None:
    if error is None:
        shutil.copyfile(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Any) -> None:
    app.connect("source-read", _complete_page)
    app.connect("build-finished", _add_front_page)
