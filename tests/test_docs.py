"""The manual's examples run and print what they say, its links lead somewhere, and its layers are real."""

import ast
import inspect
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from reference import ROOT

import qkaczmarz_pl as qk

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


def pages_with(language):
    return pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, language)], ids=lambda p: p.name)


@pages_with("python")
def test_python_examples(page, capsys):
    code = "\n".join(blocks(page, "python"))
    exec(compile(code, page.name, "exec"), {"__name__": "example"})
    assert capsys.readouterr().out.splitlines() == re.findall(
        r"  # (.*)$", "\n".join(prints(code)), re.MULTILINE
    )


def prints(code):
    """The last line of each print call, which holds its comment."""
    calls = [node for node in ast.parse(code).body if ast.unparse(node).startswith("print(")]
    return [code.splitlines()[call.end_lineno - 1] for call in calls]


@pages_with("console")
@pytest.mark.slow
def test_shell_examples(page, tmp_path):
    environment = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for command in re.findall(r"^\$ (.*)", "".join(blocks(page, "console")), re.MULTILINE):
        result = subprocess.run(
            command, shell=True, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert (result.returncode, result.stderr) == (0, "")


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_every_public_name_loads_and_is_documented():
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    assert dir(qk) == sorted(qk.__all__) and {"solve", "algebra"} <= set(qk.__all__)
    for name in qk.__all__:
        assert getattr(qk, name).__doc__ and name in manual


def test_imports_run_down_the_table_of_modules():
    table = (
        (ROOT / "docs" / "architecture.md")
        .read_text(encoding="utf-8")
        .split("## The layers")[1]
        .split("##")[0]
    )
    order = re.findall(r"`(\w+)`", "".join(re.findall(r"^\| (`.*?) \|", table, re.MULTILINE)))
    package = ROOT / "qkaczmarz_pl"
    for path in set(package.rglob("*.py")) - {package / "__init__.py", package / "__main__.py"}:
        parts = path.relative_to(package).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                names = [node.module.split(".")[0]] if node.module else [alias.name for alias in node.names]
                for name in set(names) - {"__version__"}:
                    assert order.index(name) > order.index(parts[0]), f"{path.name} imports {name}"


@pytest.mark.parametrize(
    "function",
    [
        qk.solve,
        qk.lstsq,
        qk.encode,
        qk.overlap,
        qk.expval,
        qk.estimate_calls,
        qk.sweep,
        qk.tune_relaxation,
        qk.classical_kaczmarz,
    ],
)
def test_entry_points_explain_every_argument(function):
    for name in inspect.signature(function).parameters:
        assert function.__doc__.count(f"\n    {name}: ") == 1
