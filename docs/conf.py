"""The manual as a site: make docs. The README is its front page, and each public name gets a page."""

import inspect
import re
import shutil
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert

import qkaczmarz_pl as qk

ROOT = Path(__file__).parent.parent

project, release, root_doc = "qkaczmarz_pl", qk.__version__, "README"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
include_patterns = ["README.md", "docs/*/*.md", "docs/api/*.rst", "tutorials/*.ipynb"]
html_theme, html_title, html_show_copyright = "furo", project, False
nb_execution_mode = "off"  # the stored outputs are shown. make tutorials runs the notebooks
myst_heading_anchors = 3
# Formulas are written as a Git host reads them: between dollar signs, or in a fence that is marked math.
myst_enable_extensions, myst_fence_as_directive = ["dollarmath"], ["math"]
html_math_renderer = "mathml"
default_role, autodoc_member_order = "code", "bysource"
maximum_signature_line_length = 90
napoleon_use_ivar, smartquotes = True, False


def write_api_pages():
    shutil.rmtree(folder := ROOT / "docs" / "api", ignore_errors=True)
    folder.mkdir()
    classes = [name for name in qk.__all__ if inspect.isclass(getattr(qk, name))]  # each has its own page
    for name in qk.__all__:
        value = getattr(qk, name)
        kind = "module" if inspect.ismodule(value) else "class" if inspect.isclass(value) else "function"
        left_out = ", ".join([*classes, "tree_flatten", "tree_unflatten"])
        members = "" if kind == "function" else f"   :members:\n   :exclude-members: {left_out}\n"
        types = "The :doc:`interface </docs/reference/interface>` explains each type in one line.\n"
        page = f"{name}\n{'=' * len(name)}\n\n.. auto{kind}:: qkaczmarz_pl.{name}\n{members}\n{types}"
        (folder / f"{name}.rst").write_text(page, encoding="utf-8")


def add_contents(app, name, source):
    """The side bar has the pages in the order of the README's tables."""
    if name != root_doc:
        return
    parts = {
        part: re.findall(rf"^\| \[[^]]*\]\((docs/{part.lower()}/[\w-]+)\.md\) \|", source[0], re.MULTILINE)
        for part in ("Guide", "Theory", "Reference")
    }
    for caption, pages in (parts | {"Tutorials": ["tutorials/*"], "Public names": ["docs/api/*"]}).items():
        source[0] += "\n".join(
            ["\n```{toctree}", ":hidden:", ":glob:", f":caption: {caption}", *pages, "```\n"]
        )


def signature_as_written(app, kind, name, value, options, signature, returned):
    """Types keep the short names that the source gives them, and private arguments are left out."""
    if signature is None or not callable(value) or kind == "exception":
        return None
    written = inspect.signature(value)
    public = [
        own for own in written.parameters.values() if own.name != "self" and not own.name.startswith("_")
    ]
    short = [own.replace(annotation=unquoted(own.annotation)) for own in public]
    has_result = not inspect.isclass(value) and isinstance(written.return_annotation, str)
    return str(inspect.Signature(short)), written.return_annotation if has_result else None


class Unquoted(str):
    """A type's name, which a signature shows without quotes."""

    __repr__ = str.__str__


def unquoted(annotation):
    annotation = getattr(annotation, "__forward_arg__", annotation)  # as a named tuple holds it
    return Unquoted(annotation) if isinstance(annotation, str) else annotation


def keep_bars(app, kind, name, value, options, lines):
    """A ket's bar would start a substitution in reStructuredText."""
    for number, line in enumerate(lines):
        if not line.lstrip().startswith((">>>", "...")):
            lines[number] = re.sub(r"(`[^`]*`)|\|", lambda match: match[1] or r"\|", line)


def as_mathml(writer, node):
    """A browser draws MathML by itself, so the site needs no script and no network."""
    is_block = isinstance(node, nodes.math_block)
    formula = convert(node.astext(), display="block" if is_block else "inline")
    formula = re.sub(r"<mo\b[^>]*>(&#x0*(?:7C|2016);|[|‖])</mo>", r"<mi>\1</mi>", formula)  # bars stay short
    writer.body.append(f'<div class="math-wrapper">{formula}</div>' if is_block else formula)
    raise nodes.SkipNode


def add_index(app, error):
    if error is None:
        shutil.copy(Path(app.outdir) / "README.html", Path(app.outdir) / "index.html")


def setup(app):
    write_api_pages()
    app.add_html_math_renderer("mathml", (as_mathml, None), (as_mathml, None))
    app.connect("source-read", add_contents)
    app.connect("autodoc-process-signature", signature_as_written)
    app.connect("autodoc-process-docstring", keep_bars)
    app.connect("build-finished", add_index)
