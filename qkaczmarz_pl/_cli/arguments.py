"""The command line's grammar. It imports nothing heavy, so that --help answers at once."""

import argparse
import csv
import re
from typing import Any, NoReturn

from .. import __version__


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        # Without this, argparse takes the -1,1 of --bounds for an option.
        self._negative_number_matcher = re.compile(r"-\.?\d|-inf")

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message} (see --help)\n")


def parser() -> argparse.ArgumentParser:
    """Options that are left out stay None, so that the library's own defaults apply."""
    top = _Parser(
        prog="qkaczmarz",
        description="Solve linear systems with the quantum Kaczmarz algorithm, on a simulator.",
        epilog="Exit status: 0 on success, 1 if the run did not converge, 2 for bad input.",
    )
    top.add_argument("--version", action="version", version=f"qkaczmarz {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")

    demo = command("demo", "reconstruct a 32 x 32 image from its projections through the circuit")
    demo.add_argument("--plot", metavar="FILE", default="qkaczmarz-demo.png", help="default: %(default)s")

    for name, summary in (("solve", "solve Ax = b"), ("lstsq", "fit x by least squares")):
        sub = command(name, summary)
        circuit = _system_and_circuit(sub)
        circuit.add_argument(
            "--precondition", metavar="HOW", help="scale, sketch, none, or a file with a matrix P"
        )
        circuit.add_argument(
            "--bounds",
            type=_bounds,
            metavar="LOW,HIGH",
            help="for x, such as 0,1. Leave a side empty for none",
        )
        if name == "solve":
            circuit.add_argument("--discrepancy", type=float, metavar="NORM", help="stop at this noise in b")
        if name == "lstsq":
            circuit.add_argument("--intercept", action="store_true", help="put a column of ones first in A")
            circuit.add_argument("--damp", type=float, help="ridge: also minimise DAMP^2 |x|^2")
            circuit.add_argument(
                "--weights", metavar="COLUMN", help="the column of A_FILE with each row's weight"
            )
        run = sub.add_argument_group("running")
        run.add_argument("--tol", type=float, help="the relative residual to reach (default: 1e-8)")
        run.add_argument("--max-steps", type=int, metavar="N", help="the budget (default: 20 million)")
        run.add_argument("--device", metavar="NAME", help="a PennyLane device (default: default.qubit)")
        run.add_argument("--shots", type=int, metavar="N", help="estimate x from measurement counts")
        run.add_argument("--simulation", metavar="HOW", help="kernel, or gates to run each whole circuit")
        run.add_argument(
            "--max-cnots", type=int, metavar="N", help="refine with circuits no larger than this"
        )
        _progress(run)
        _outputs(sub, "x, as .csv, .txt, .npy or .json", plot="the convergence")

    resources = command("resources", "count the circuit's qubits and gates")
    circuit = _system_and_circuit(resources)
    _form(circuit)
    circuit.add_argument("--exact-depth", action="store_true", help="build the circuit to measure its depth")
    circuit.add_argument(
        "--t-error", type=float, default=1e-3, metavar="ERROR", help="for the T count (default: 1e-3)"
    )
    _outputs(resources)

    tune = command("tune", "learn the relaxation by gradient")
    _system_and_circuit(tune, tuning=True)
    group = tune.add_argument_group("tuning")
    group.add_argument("--per-step", action=argparse.BooleanOptionalAction, help="one value a step (default)")
    group.add_argument("--any-b", action="store_true", help="tune for every b; all of A_FILE is then A")
    group.add_argument("--iterations", type=int, metavar="N", help="the optimiser's steps (default: 300)")
    group.add_argument("--success-weight", type=float, metavar="W", help="weigh in the success probability")
    _progress(group)
    _outputs(tune, "the relaxation, as .csv, .txt, .npy or .json", plot="the schedule")

    export = command("export", "write the circuit as OpenQASM")
    export.add_argument(
        "--qasm", type=int, choices=(2, 3), default=2, help="the OpenQASM version (default: 2)"
    )
    circuit = _system_and_circuit(export)
    _form(circuit)
    export.add_argument("-o", "--output", metavar="FILE", help="write it here, and not to standard output")
    return top


def _system_and_circuit(sub: argparse.ArgumentParser, tuning: bool = False) -> argparse._ArgumentGroup:
    sub.add_argument("a_file", metavar="A_FILE", help="a table, a workbook, or a matrix in a common format")
    sub.add_argument("b_file", metavar="B_FILE", nargs="?", help="without it, b is a column of A_FILE")
    table = sub.add_argument_group("columns, by name or by number from 1")
    table.add_argument("--target", metavar="COLUMN", help="b (default: the last column of numbers)")
    table.add_argument(
        "--columns", type=_names, metavar="A,B", help="those of A (default: the other numbers)"
    )
    table.add_argument(
        "--categorical", type=_names, action="extend", metavar="A,B", help="make indicators of these"
    )
    table.add_argument("--degree", type=int, metavar="N", help="fit a polynomial in the one column of A")
    table.add_argument("--sheet", metavar="NAME", help="the sheet of a workbook")
    table.add_argument("--keep-totals", action="store_true", help="keep rows of totals or means")
    table.add_argument("--triplets", action="store_true", help="A_FILE's lines are row, column, value")
    text = sub.add_argument_group("text files, where they are ambiguous")
    text.add_argument("--delimiter", type=_delimiter, metavar="CHAR", help="one character, tab or space")
    text.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    text.add_argument("--encoding", metavar="NAME", help="such as cp1251")
    text.add_argument("--skip", type=int, metavar="N", help="leave out the first N lines")
    group = sub.add_argument_group("the circuit")
    methods = "auto, linear, projective, accelerated or recursive (default: linear, then auto)"
    group.add_argument("--method", help=methods)
    group.add_argument("--prep", help="tree (default), sparse, auto, or another row preparation")
    group.add_argument(
        "--order",
        type=_order,
        help="shuffled (default), cyclic, uniform, random, blocks, multilevel, simultaneous, or 0,2,1",
    )
    group.add_argument("--steps", type=int, metavar="N", help="a fixed number of steps")
    group.add_argument("--seed", type=int, metavar="N", help="for the row order and the shots (default: 0)")
    group.add_argument("--x0", metavar="FILE", help="the first iterate (default: zero)")
    group.add_argument("--tau", type=float, help="projective, accelerated: a guess of the norm of x")
    if not tuning:
        group.add_argument(
            "--relaxation", metavar="VALUE", help="in (0, 2), or a file with one for each step or row"
        )
        group.add_argument("--gap", type=float, help="accelerated: the gap of one sweep (default: estimated)")
        group.add_argument("--amplify", type=float, metavar="ERROR", help="recursive: turn on step 5")
    return group


def _form(group: argparse._ArgumentGroup) -> None:
    group.add_argument("--tol", type=float, help="without --steps, the residual to reach (default: 1e-8)")
    group.add_argument("--max-steps", type=int, metavar="N", help="the budget (default: 20 million)")
    group.add_argument("--work-wires", type=int, metavar="N", help="more ancillas, for fewer CNOTs")
    group.add_argument("--measured", action="store_true", help="the form with mid-circuit measurements")


def _progress(group: argparse._ArgumentGroup) -> None:
    group.add_argument("--progress", action=argparse.BooleanOptionalAction, help="default: in a terminal")


def _outputs(sub: argparse.ArgumentParser, output: str = "", plot: str = "") -> None:
    group = sub.add_argument_group("output")
    group.add_argument("--json", action="store_true", help="print one JSON object")
    if output:
        group.add_argument("-o", "--output", metavar="FILE", help=f"write {output}")
        group.add_argument("--plot", metavar="FILE", help=f"draw {plot}, as .png, .svg or .pdf")


def _delimiter(text: str) -> str:
    return {"tab": "\t", "\\t": "\t", "space": " "}.get(text, text)


def _names(text: str) -> list[str]:
    return next(csv.reader([text]), [])


def _bounds(text: str) -> tuple[float | None, float | None]:
    try:
        low, high = (
            None if side.strip().lower() in ("", "none") else float(side) for side in text.split(",")
        )
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is no pair of numbers, such as 0,1 or 0,inf") from None
    return low, high


def _order(text: str) -> str | list[int]:
    try:
        return [int(index) for index in text.split(",")]
    except ValueError:
        return text
