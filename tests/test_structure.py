"""The rules of docs/reference/architecture.md, held against the source."""

import ast
import re

from reference import ROOT

PACKAGE = ROOT / "qkaczmarz_pl"
TREES = {
    path.relative_to(PACKAGE).as_posix(): ast.parse(path.read_text(encoding="utf-8"))
    for path in PACKAGE.rglob("*.py")
}
FLAGS = {
    "is_encoding",
    "has_grid_steps",
    "has_columns",
    "has_grid_levels",
    "circuit",
    "field",
    "shared_entry",
}


def files_with(is_found):
    return {name for name, tree in TREES.items() if any(map(is_found, ast.walk(tree)))}


def calls(node, *names):
    return isinstance(node, ast.Call) and ast.unparse(node.func) in names


def test_only_one_folder_asks_for_the_class_of_a_or_b():
    kinds = {"Stencil", "CircuitRows", "BCOO", "BCSR"}
    for name, tree in TREES.items():
        if name.startswith("_operators/"):
            kinds |= {node.name for node in ast.walk(tree) if isinstance(node, ast.ClassDef)}

    def asks(node):
        is_question = calls(node, "isinstance", "issubclass")
        return is_question and kinds & {getattr(part, "id", "") for part in ast.walk(node.args[1])}

    own_arithmetic = {"_problem/stencil.py"}  # where + and * look at their other operand
    assert {name.split("/")[0] for name in files_with(asks) - own_arithmetic} == {"_operators"}


def test_five_other_files_ask_for_their_kind_by_a_flag():
    def asks(node):
        is_flag = isinstance(node, ast.Attribute) and node.attr in FLAGS
        return is_flag and ast.unparse(node.value) not in ("self", "formula", "part", "dataclasses", "eqx")

    assert {name for name in files_with(asks) if not name.startswith("_operators/")} == {
        "_api/conflicts.py",
        "_setup/choosing/levels.py",
        "_setup/loaders.py",
        "_setup/planning.py",
        "_setup/routes.py",
    }


def test_plans_routes_and_merged_circuits_each_come_from_one_place():
    assert files_with(lambda node: calls(node, "Plan")) == {"_setup/planning.py"}
    assert files_with(lambda node: calls(node, "Route", "Default")) == {"_setup/routes.py"}
    of_one_circuit = {"_running/plan.py", "_baselines/qsvt.py", "_solution.py"}
    assert files_with(lambda node: calls(node, "Circuits")) == {"_rounds/record.py", *of_one_circuit}


def test_no_other_file_fills_in_a_method():
    fills = re.compile(r"method or |method is None")
    assert {name for name, tree in TREES.items() if fills.search(ast.unparse(tree))} == set()


def test_only_the_public_class_is_named_source():
    named = files_with(lambda node: isinstance(node, ast.ClassDef) and node.name == "Source")
    assert named == {"_problem/source.py"}


def test_each_folder_of_tests_is_named_for_one_of_the_package():
    tested = {path.parent.name for path in (ROOT / "tests").glob("*/test_*.py")}
    assert tested <= {path.name.lstrip("_") for path in PACKAGE.iterdir() if path.is_dir()}
