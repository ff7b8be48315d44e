"""The manual's examples run and print what they say, its links lead somewhere, and its layers are real."""

import ast
import inspect
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from reference import ROOT

import qkaczmarz_pl as qk

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*/*.md"))]
GUIDE = sorted((ROOT / "docs" / "guide").glob("*.md"))
TUTORIALS = sorted((ROOT / "tutorials").glob("*.ipynb"))


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def prose_of(page):
    text = page.read_text(encoding="utf-8")
    if page.suffix == ".ipynb":
        cells = json.loads(text)["cells"]
        text = "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "markdown")
    return re.sub(r"^```.*?^```", "", text, flags=re.DOTALL | re.MULTILINE)


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


def pages_with(language):
    return pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, language)], ids=name_of)


@pages_with("python")
@pytest.mark.slow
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


@pytest.mark.parametrize("page", PAGES + TUTORIALS, ids=name_of)
def test_links(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", prose_of(page)):
        if target.startswith("https:"):
            continue
        linked = page.parent / target if target else page
        assert linked.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [heading.lower().replace(",", "").replace(" ", "-") for heading in headings]


def test_every_public_name_loads_and_is_documented():
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    assert dir(qk) == sorted(qk.__all__) and {"solve", "algebra"} <= set(qk.__all__)
    for name in qk.__all__:
        assert getattr(qk, name).__doc__ and name in manual


def test_imports_run_down_the_table_of_modules():
    table = (
        (ROOT / "docs" / "reference" / "architecture.md")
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


def test_examples_show_numbers():
    outputs = [line for page in PAGES for line in prints("\n".join(blocks(page, "python")))]
    assert len(outputs) > 50
    assert [line for line in outputs if re.search(r"  # (True ?)+$", line)] == []


@pytest.mark.parametrize("page", GUIDE, ids=name_of)
def test_a_guide_explains_each_keyword_that_it_passes(page):
    calls = [
        node for node in ast.walk(ast.parse("\n".join(blocks(page, "python")))) if isinstance(node, ast.Call)
    ]
    ours = [
        call for call in calls if not ast.unparse(call.func).startswith(("qml.", "jax.", "np.", "warnings."))
    ]
    keywords = {keyword.arg for call in ours for keyword in call.keywords}
    keywords |= set(re.findall(r"--\w+", "".join(blocks(page, "console"))))
    assert keywords and {name for name in keywords if not re.search(rf"`{name}\b", prose_of(page))} == set()


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert [page for page in PAGES[1:] + TUTORIALS if f"({name_of(page)})" not in readme] == []


def test_the_code_names_only_pages_that_exist():
    files = [*(ROOT / "qkaczmarz_pl").rglob("*.py"), *(ROOT / "scripts").glob("*.py")]
    named = {
        name for file in files for name in re.findall(r"[\w/-]+\.md\b", file.read_text(encoding="utf-8"))
    }
    assert named and {name for name in named if not (ROOT / name).exists()} == set()


def test_each_type_in_a_signature_is_short_and_known():
    interface = (ROOT / "docs" / "reference" / "interface.md").read_text(encoding="utf-8")
    functions = [getattr(qk, name) for name in qk.__all__ if inspect.isfunction(getattr(qk, name))]
    functions += [qk.Solver, qk.Solver.solve, qk.Stencil, qk.Source, qk.Robin, qk.Solution]
    usual = {
        "None",
        "Any",
        "Callable",
        "Mapping",
        "Sequence",
        "Device",
        "NoiseModel",
        "GradientTransformation",
    }
    for function in functions:
        for parameter in inspect.signature(function).parameters.values():
            if not parameter.name.startswith("_") and parameter.name != "self":
                assert isinstance(parameter.annotation, str) and len(parameter.annotation) < 60
                names = set(re.findall(r"\b[A-Z]\w+", parameter.annotation)) - usual
                assert {name for name in names if f"`{name}" not in interface} == set()


@pytest.mark.slow
def test_the_pictures_are_drawn_anew(tmp_path):
    subprocess.run([sys.executable, ROOT / "scripts" / "pictures.py", "--folder", tmp_path], check=True)
    of_measurements = {"demo.png", "grids.png", "comparison.png", "scaling.png"}
    shown = {name for page in PAGES for name in re.findall(r"pictures/([\w-]+\.png)\)", prose_of(page))}
    assert {file.name for file in tmp_path.iterdir()} == shown - of_measurements
