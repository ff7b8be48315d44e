"""Size limits. Each is checked before the memory is asked for, and listed in docs/reference/limits.md."""

import os

MAX_ENTRIES = 2**27  # stored entries of an array, and rows of a sparse one
MAX_STENCIL_ENTRIES = 2**25  # of a stencil that is written out to be simulated
MAX_BAND = 64  # the diagonals of a matrix whose rows are taken in blocks
MAX_COLOURS = 4096  # each has gates of its own to build
MAX_STEPS = 50_000_000  # whose rows and relaxations take 600 MB
DEFAULT_MAX_STEPS = 20_000_000  # some seconds, on a small system
MAX_SIMULATED_WIRES = 26  # a state of 1 GB
MAX_DENSE_ROW_WIRES = 24  # a tree of 16 million angles
MAX_BUILT_OPERATORS = 5_000_000  # a few GB of Python objects
MAX_SIMULATION_WORK = 2**36  # operators × amplitudes, when a whole circuit is simulated at once
MAX_SAMPLED_ROTATIONS = 2**19  # whose angles are looked at for a T count, in about a second
MAX_RECURSIVE_STEPS = 500  # alpha can grow like 3^T, and must stay a double
MAX_TUNED_COLUMNS = 1024  # when λ is tuned on the gap
MAX_UNITARY_WIRES = 10  # whose synthesis has a million gates
MAX_DEGREE = 4001  # past which the phases take minutes to find
MAX_TEXT_BYTES = 2**26  # of a text file, once decompressed
MAX_FILE_SIDE = 2**24  # rows or columns that a file may declare

# Bytes per amplitude: a complex double, in the state and in a simulator's temporary copies.
_AMPLITUDE_BYTES = 16 * 6


def simulable_wires() -> int:
    """The widest state vector that the limit and this machine's memory allow."""
    try:
        memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):  # not a POSIX system
        return MAX_SIMULATED_WIRES
    return min(MAX_SIMULATED_WIRES, (memory // _AMPLITUDE_BYTES).bit_length() - 1)


def check_width(num_wires: int, remedy: str) -> None:
    """Refuse a simulation that is too wide for memory."""
    if num_wires > simulable_wires():
        raise ValueError(
            f"Simulating this circuit takes {num_wires} qubits, and the memory limit here is "
            f"{simulable_wires()}. {remedy}"
        )
