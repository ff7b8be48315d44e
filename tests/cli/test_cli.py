"""The command line gives the library's results, honest exit statuses, and damages no file."""

import csv
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from reference import DATA, close, needs_data

import qkaczmarz_pl as qk
from qkaczmarz_pl._cli.main import main

A, B = [[2, 1], [1, 3]], [3, 5]
PNG = b"\x89PNG"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("system.csv").write_text("u,v,rhs\n2,1,3\n1,3,5\n")
    Path("noisy.csv").write_text("t,y\n0,1\n1,2\n2,2\n")

    def command(line):
        try:
            status = main(line.split())
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return command


def test_report_and_json(run):
    status, out, err = run("solve system.csv")
    assert (status, err) == (0, "") and "with b from rhs" in out
    close([float(line.split()[1]) for line in out.splitlines()[-2:]], [0.8, 1.4], 1e-6)
    options = "--method projective --prep sparse --order uniform --seed 3 --relaxation 1.2 --tol 1e-4 --tau 2"
    result = json.loads(run(f"solve system.csv --json {options}")[1])
    expected = qk.solve(A, B, method="projective", order="uniform", seed=3, relaxation=1.2, tol=1e-4, tau=2)
    for name in ("x", "converged", "steps", "residual", "success_probability"):
        close(np.array(result[name], float), getattr(expected, name))


def test_two_files_complex_values_and_shots(run):
    scipy.io.mmwrite("A.mtx", scipy.sparse.coo_array(1j * np.array(A)))
    np.save("b.npy", B)
    status, out, _ = run("solve A.mtx b.npy --json -o x.csv")
    close(json.loads(out)["x"]["im"], [-0.8, -1.4], 1e-6)
    close(np.loadtxt("x.csv", complex), [-0.8j, -1.4j], 1e-6)
    assert status == 0 and json.loads(run("solve A.mtx b.npy --json --x0 x.csv")[1])["steps"] == 0
    assert "+/-" in run("solve system.csv --shots 1000 --steps 9")[1]


def test_not_converged_is_status_one(run):
    Path("tall.csv").write_text("1,1\n1,2\n")
    for command in ("solve tall.csv --json", "resources tall.csv --json"):
        status, out, err = run(command)
        assert status == 1 and "inconsistent" in err and json.loads(out)
    assert run("solve system.csv --steps 2")[0] == 1


def test_a_vanished_state_is_null_in_json(run):
    Path("opposed.csv").write_text("1,1\n1,-1\n")
    status, out, err = run("solve opposed.csv --method projective --json -o x.json")
    assert status == 1 and "vanished" in err and "inconsistent" in err and len(err.splitlines()) == 1
    result = json.loads(out)
    assert result["x"] == json.loads(Path("x.json").read_text()) == [None]
    assert result["residual"] is None and result["converged"] is False and result["success_probability"] == 0


def test_lstsq_with_intercept_and_outputs(run):
    assert run("lstsq noisy.csv --intercept -o fit.csv --plot fit.png")[0] == 0
    rows = list(csv.reader(Path("fit.csv").read_text().splitlines()))
    assert [row[0] for row in rows] == ["name", "intercept", "t"] and Path("fit.png").read_bytes().startswith(
        PNG
    )
    close([float(row[1]) for row in rows[1:]], [7 / 6, 0.5], 1e-7)
    run("lstsq noisy.csv --damp 2 -o ridge.npy")
    close(np.load("ridge.npy"), [6 / (5 + 4)], 1e-7)


@needs_data
def test_stack_loss_from_a_european_spreadsheet(run):
    text = (DATA / "regression" / "stackloss.csv").read_text().replace(",", ";").replace(";27;", ";27,0;")
    Path("stackloss.csv").write_text(f"Stack loss;;;\n;;;\n{text}", encoding="utf-16", newline="\r\n")
    status, out, _ = run("lstsq stackloss.csv --intercept")
    published = json.loads((DATA / "regression" / "coefficients.json").read_text())["stackloss"]
    printed = dict(line.split() for line in out.splitlines()[-4:])
    assert status == 0 and list(printed) == published["terms"]
    close([float(value) for value in printed.values()], published["published"], 1e-6)


def test_resources_and_export(run):
    encoding = qk.encode(A, B, steps=5)
    assert json.loads(run("resources system.csv --steps 5 --json")[1])["cnots"] == encoding.resources().cnots
    assert run("export system.csv --steps 5")[1] == encoding.to_openqasm()
    run("export system.csv --steps 5 --measured -o circuit.qasm")
    assert Path("circuit.qasm").read_text() == encoding.to_openqasm(measured=True)


def test_every_command_takes_auto(run):
    encoding = qk.encode(A, B, method="auto", tol=1e-3)
    options = "system.csv --method auto --tol 1e-3"
    assert json.loads(run(f"resources {options} --json")[1])["cnots"] == encoding.resources().cnots
    assert run(f"export {options}")[1] == encoding.to_openqasm()
    assert run("tune system.csv --method auto --iterations 2")[0] == 0
    status, _, notes = run("resources system.csv --method linear --max-steps 20")
    assert status == 1 and "auto" in notes and "after 20 steps" in notes


def test_a_tuned_schedule_feeds_solve(run):
    status, out, _ = run(
        "tune system.csv --steps 4 --order cyclic --iterations 40 -o lambda.csv --plot s.svg --json"
    )
    tuned = json.loads(out)
    solved = json.loads(run("solve system.csv --order cyclic --relaxation lambda.csv --json")[1])
    assert (
        status == 0
        and solved["residual"] == pytest.approx(tuned["loss_after"])
        and tuned["loss_after"] < tuned["loss_before"]
    )
    assert "relaxation " in run("tune system.csv --steps 4 --any-b --no-per-step --iterations 3")[1]


@pytest.mark.slow
def test_demo(run):
    status, out, _ = run("demo")
    fields = {line[:21].strip(): line[21:] for line in out.splitlines()[1:]}
    assert status == 0 and float(fields["relative error"]) < 1e-6
    assert {"steps", "qubits", "CNOTs", "success probability"} <= fields.keys()
    assert Path(fields["picture"]).read_bytes().startswith(PNG)


def test_header_text_stays_text(run):
    Path("sly.csv").write_text('=1+A1,"@SUM(x)"," -a;+b\x1b[2J",y\n1,0,0,1\n0,1,0,-2\n0,0,1,3\n')
    _, out, _ = run("solve sly.csv -o x.csv")
    rows = list(csv.reader(Path("x.csv").read_text().splitlines()))[1:]
    assert [name for name, _ in rows] == ["'=1+A1", "'@SUM(x)", "'-a;'+b [2J"] and "\x1b" not in out
    close([float(value) for _, value in rows], [1, -2, 3])


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("solve absent.csv -o old.csv", "absent.csv: cannot read it"),
        ("solve . -o old.csv", ".: cannot read it"),
        ("solve ragged.csv -o old.csv", "ragged.csv, line 2"),
        ("solve system.csv noisy.csv -o old.csv", "noisy.csv: b has 3 rows"),
        ("solve system.csv --relaxation 2 -o old.csv", "between 0 and 2"),
        ("solve system.csv --method hhl", "'linear'"),
        ("solve system.csv --steps many", "--steps"),
        ("solve system.csv -o old.csv --plot nowhere/x.png", "nowhere/x.png: cannot write it"),
        ("solve system.csv -o ./system.csv", "also an input"),
        ("solve system.csv -o link.csv", "also an input"),
        ("solve system.csv -o x.xlsx", ".csv, .txt, .npy, .json"),
        ("export system.csv --steps 2 -o .", "not a regular file"),
        ("lstsq system.csv --damp -1", "damp"),
        ("tune system.csv", "--steps"),
        ("", "COMMAND"),
    ],
)
def test_bad_input_is_one_line_and_touches_nothing(run, command, message):
    Path("ragged.csv").write_text("1,2,3\n4,5\n6,7,8\n")
    Path("old.csv").write_text("earlier result")
    Path("link.csv").symlink_to("system.csv")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    status, out, err = run(command)
    assert (status, out, err.count("\n")) == (2, "", 1) and message in err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_full_disk_leaves_the_earlier_output(run, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    Path("old.csv").write_text("earlier result")
    monkeypatch.setattr(os, "fsync", full)
    status, _, err = run("solve system.csv -o old.csv")
    assert status == 2 and "old.csv: cannot write it: No space" in err
    assert Path("old.csv").read_text() == "earlier result" and len(list(Path().iterdir())) == 3


@pytest.mark.parametrize("flag", ["--help", "--version", "solve --help"])
def test_help_and_version_do_not_import_jax(flag):
    result = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "qkaczmarz_pl", *flag.split()],
        capture_output=True,
        text=True,
    )
    imported = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert result.returncode == 0 and "qkaczmarz" in result.stdout
    assert "argparse" in imported and not imported & {"jax", "pennylane", "numpy"}


def test_the_accelerated_method_from_tuning_to_export(run):
    assert run("tune system.csv --method accelerated --iterations 20 -o lambda.csv")[0] == 0
    options = "system.csv --method accelerated --relaxation lambda.csv"
    close(json.loads(run(f"solve {options} --json")[1])["x"], [0.8, 1.4], 1e-6)
    given = {"relaxation": np.loadtxt("lambda.csv"), "gap": 0.2, "steps": 12, "work_wires": 1}
    expected = qk.encode(A, B, method="accelerated", **given).to_openqasm()
    assert run(f"export {options} --gap 0.2 --steps 12 --work-wires 1")[1] == expected


def test_the_default_rescales_and_reports_its_method_error_and_cost(run):
    Path("uneven.csv").write_text("1e9,1,1000000003\n1e9,-1,999999997\n")
    status, out, _ = run("solve uneven.csv --json")
    result, expected = json.loads(out), qk.solve([[1e9, 1], [1e9, -1]], [1e9 + 3, 1e9 - 3])
    close(result["x"], [1, 3], 1e-5)
    assert status == 0 and (result["method"], result["cnots"]) == (
        expected.method,
        expected.resources().cnots,
    )
    assert all(f"\n{name} " in run("solve uneven.csv")[1] for name in ("method", "choices", "error", "cnots"))
    np.save("P.npy", np.diag([1e-9, 1]))
    for how, status in (("scale", 0), ("P.npy", 0), ("none", 1)):
        assert run(f"solve uneven.csv --method linear --max-steps 9999 --precondition {how}")[0] == status


def test_weights_bounds_noise_and_the_sketch(run):
    Path("weighed.csv").write_text("t,y,w\n0,1,1\n1,2,4\n2,2,1\n3,9,0\n4,7,\n")
    status, out, err = run("lstsq weighed.csv --intercept --weights w --json")
    result = json.loads(out)
    assert (status, result["names"], result["target"]) == (
        0,
        ["intercept", "t"],
        "y",
    ) and "1 of 5 rows" in err
    close(result["x"], np.polynomial.polynomial.polyfit([0, 1, 2], [1, 2, 2], 1, w=[1, 2, 1]), 1e-6)
    close(json.loads(run("lstsq noisy.csv --intercept --bounds -1,1 --json")[1])["x"], [1, 0.6], 1e-6)
    result = json.loads(run("solve system.csv --discrepancy 0.5 --bounds 0, --json")[1])
    assert result["stopped"] == "discrepancy" and np.linalg.norm(np.dot(A, result["x"]) - B) <= 0.51
    Path("twice.csv").write_text("u,v,y\n1,2,1\n2,4,2\n3,6,2\n4,8,5\n")
    status, out, _ = run("lstsq twice.csv --precondition sketch")
    assert status == 0 and "classical sketch" in out and "u, v" in out
    for line, message in [
        ("lstsq weighed.csv --weights w --target w", "cannot hold the weights"),
        ("lstsq weighed.csv --weights mass", "no column"),
        ("lstsq noisy.csv --bounds 1", "no pair of numbers"),
        ("lstsq noisy.csv --bounds 2,1", "is above the high one"),
        ("solve system.csv --discrepancy -1", "zero or positive"),
    ]:
        status, _, err = run(line)
        assert status == 2 and message in err
