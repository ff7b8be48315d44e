"""Tensor trains: long vectors that are short to store and to prepare.

An entry is a product of matrices, one chosen by each bit of its index. The *bonds* are their sizes. A smooth
function has small ones, and then its state takes a few gates for each wire (Schön and others, 2005).
"""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np
import pennylane as qml

from .._support.arrays import real_if_possible, wires_for
from .base import Operator, Wire, unqueued
from .isometry import completed, isometries

Train = list[np.ndarray]  # cores of shape [left bond][value][right bond]. Only the last has over two values

_ROUNDING = 1e-14  # of the norm: a singular value this small is dropped in any case


def product(bits: Sequence[int | None], last: np.ndarray) -> Train:
    """The vector `last` wherever the index starts with these bits. None stands for both values."""
    return after_bits(bits, [last.reshape(1, -1, 1)])


def after_bits(bits: Sequence[int | None], train: Train) -> Train:
    """The same for a vector that is a train."""
    cores = [np.ones(2) if bit is None else np.eye(2)[bit] for bit in bits]
    return [*(core.reshape(1, 2, 1) for core in cores), *train]


def of_array(values: np.ndarray, last: int, allowed: float) -> Train:
    """A train within `allowed` of a flat array. Its last core has that many values."""
    return of_long_cores([values.reshape(1, -1, last), np.eye(last)[:, :, None]], allowed)


def of_long_cores(cores: Sequence[np.ndarray], allowed: float) -> Train:
    """A train within `allowed` of one whose cores each take any power of two of values."""
    *long_cores, last = _orthogonal(list(cores))
    each = allowed / math.sqrt(max(1, sum(wires_for(core.shape[1]) for core in long_cores)))
    train = []
    rest = np.ones((1, 1))
    for core in long_cores:
        rest = rest @ core.reshape(len(core), -1)
        while rest.shape[1] > core.shape[2]:
            left, rest = _split(rest.reshape(2 * len(rest), -1), each)
            train.append(left.reshape(-1, 2, left.shape[1]))
    return [*train, np.tensordot(rest, last, 1)]


def total(trains: Sequence[Train]) -> Train:
    """Their sum, with no larger bonds than it needs."""
    return reduce(lambda first, second: rounded(_sum(first, second), 0.0), trains)


def distance(first: Train, second: Train) -> float:
    return norm_of(_sum(first, [-second[0], *second[1:]]))


def _sum(first: Train, second: Train) -> Train:
    cores = []
    for a, b in zip(first, second, strict=True):
        core = np.zeros((len(a) + len(b), a.shape[1], a.shape[2] + b.shape[2]), np.result_type(a, b))
        core[: len(a), :, : a.shape[2]] = a
        core[len(a) :, :, a.shape[2] :] = b
        cores.append(core)
    cores[0] = cores[0].sum(axis=0, keepdims=True)
    cores[-1] = cores[-1].sum(axis=2, keepdims=True)
    return cores


def _orthogonal(train: Train) -> Train:
    """The same vector, with all its norm in the first core. Each later core has orthonormal rows."""
    cores = list(train)
    for k in range(len(cores) - 1, 0, -1):
        basis, factor = np.linalg.qr(cores[k].reshape(len(cores[k]), -1).T)
        cores[k] = basis.T.reshape(-1, *cores[k].shape[1:])
        cores[k - 1] = cores[k - 1] @ factor.T
    return cores


def norm_of(train: Train) -> float:
    return float(np.linalg.norm(_orthogonal(train)[0]))


def rounded(train: Train, allowed: float) -> Train:
    """A train within `allowed`, with smaller bonds."""
    cores = _orthogonal(train)
    each = allowed / math.sqrt(max(1, len(cores) - 1))
    for k in range(len(cores) - 1):
        left, rest = _split(cores[k].reshape(-1, cores[k].shape[2]), each)
        cores[k] = left.reshape(len(cores[k]), 2, -1)
        cores[k + 1] = np.tensordot(rest, cores[k + 1], 1)
    return cores


def _split(matrix: np.ndarray, allowed: float) -> tuple[np.ndarray, np.ndarray]:
    """Two factors whose product is within `allowed`. A bond costs as much as the next power of two."""
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    tails = np.sqrt(np.cumsum(values[::-1] ** 2))
    needed = max(1, int(np.sum(tails > allowed)))
    bond = max(1, min(2 ** wires_for(needed), int(np.sum(values > _ROUNDING * values[0]))))
    return left[:, :bond], values[:bond, None] * right[:bond]


def cnots_of(train: Train) -> int:
    """A little more than its state takes, in the units in which a tree takes one CNOT for each entry."""
    return sum(2 ** (wires_for(len(core)) + wires_for(core.shape[2]) + 1) for core in train)


def written_out(train: Train) -> np.ndarray:
    return reduce(
        lambda made, core: (made @ core.reshape(len(core), -1)).reshape(-1, core.shape[2]),
        train,
        np.ones((1, 1)),
    ).ravel()


@unqueued
def train_state(train: Train, wires: Sequence[Wire]) -> list[Operator]:
    """Gates that turn |0…0⟩ into the normalised train. Each core finds its left bond on the next wires."""
    cores = _orthogonal(_in_bits([real_if_possible(core) for core in train]))
    if len(cores[0][0]) == 1:  # one number, on no wire
        return [qml.GlobalPhase(-np.angle(cores[0].item()))]
    cores[0] = cores[0] / np.linalg.norm(cores[0])
    gates: list[Operator] = []
    change = np.ones((1, 1))  # from the next core's left bond to the wires that its gates take it on
    for k in reversed(range(len(cores))):
        core = cores[k] @ change[:, : cores[k].shape[2]].T
        taken = wires_for(len(core))
        width = 1 + wires_for(core.shape[2])
        # `isometries` takes its input on the last wires, so the fresh ones go first.
        order = [*range(taken, width), *range(taken)]
        tensor = core.reshape(len(core), *(2,) * width).transpose(*(1 + axis for axis in order), 0)
        columns = completed(tensor.reshape(2**width, -1), 2**taken)
        made, changes = isometries(columns[None], [], [wires[k + axis] for axis in order])
        gates = made + gates
        change = changes[0]
    return [qml.GlobalPhase(-np.angle(change.item())), *gates]


def _in_bits(train: Train) -> Train:
    """The same vector, with its last core split into one for each bit."""
    *cores, last = train
    if last.shape[1] == 1:
        return [*cores[:-1], cores[-1] @ last[:, 0]] if cores else train
    rest = last[:, :, 0]
    while rest.shape[1] > 2:
        left, rest = _split(rest.reshape(2 * len(rest), -1), 0.0)
        cores.append(left.reshape(-1, 2, left.shape[1]))
    return [*cores, rest[:, :, None]]
