"""The manual as a site: make docs. The README is its front page, and docstrings are its reference."""

import inspect
import re
import shutil
from pathlib import Path

import qkaczmarz_pl as qk

ROOT = Path(__file__).parent.parent

project, release, root_doc = "qkaczmarz_pl", qk.__version__, "README"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
include_patterns = ["README.md", "docs/*.md", "docs/reference/*.rst", "tutorials/*.ipynb"]
html_theme, html_title, html_show_copyright = "furo", project, False
nb_execution_mode = "off"  # the stored outputs are shown. make tutorials runs the notebooks
myst_heading_anchors = 3
default_role, autodoc_typehints, autodoc_member_order = "code", "none", "bysource"
napoleon_use_ivar, smartquotes = True, False


def write_reference():
    shutil.rmtree(folder := ROOT / "docs" / "reference", ignore_errors=True)
    folder.mkdir()
    classes = [name for name in qk.__all__ if inspect.isclass(getattr(qk, name))]  # each has its own page
    for name in qk.__all__:
        value = getattr(qk, name)
        kind = "module" if inspect.ismodule(value) else "class" if inspect.isclass(value) else "function"
        members = (
            "" if kind == "function" else "   :members:\n   :exclude-members: " + ", ".join(classes) + "\n"
        )
        page = f"{name}\n{'=' * len(name)}\n\n.. auto{kind}:: qkaczmarz_pl.{name}\n{members}"
        (folder / f"{name}.rst").write_text(page, encoding="utf-8")


def add_contents(app, name, source):
    """The side bar has the pages in the order of the README's table."""
    if name == root_doc:
        parts = {
            "Manual": re.findall(r"^\| \[[^]]*\]\((docs/[\w-]+)\.md\) \|", source[0], re.MULTILINE),
            "Tutorials": ["tutorials/*"],
            "Reference": ["docs/reference/*"],
        }
        for caption, pages in parts.items():
            source[0] += "\n".join(
                ["\n```{toctree}", ":hidden:", ":glob:", f":caption: {caption}", *pages, "```\n"]
            )


def keep_bars(app, kind, name, value, options, lines):
    """A ket's bar would start a substitution in reStructuredText."""
    for number, line in enumerate(lines):
        if not line.lstrip().startswith((">>>", "...")):
            lines[number] = re.sub(r"(`[^`]*`)|\|", lambda match: match[1] or r"\|", line)


def add_index(app, error):
    if error is None:
        shutil.copy(Path(app.outdir) / "README.html", Path(app.outdir) / "index.html")


def setup(app):
    write_reference()
    app.connect("source-read", add_contents)
    app.connect("autodoc-process-docstring", keep_bars)
    app.connect("build-finished", add_index)
