"""Refuse, quickly and with its cost, a circuit that is too large to build or to simulate."""

from .._gates.devices import LOCAL_SIMULATORS, Device, DeviceLike, device_name, is_mixed, open_device
from .._support.limits import MAX_BUILT_OPERATORS, MAX_SIMULATION_WORK, simulable_wires
from .node import Node


def size_of(node: Node) -> str:
    """The qubits and gates, for a message. The count may be too large for a float."""
    cnots = node.tally.cost().cnots
    digits = str(cnots)
    shown = f"{cnots:,}" if len(digits) <= 15 else f"{digits[0]}.{digits[1]}e{len(digits) - 1}"
    return f"{node.num_wires:,} qubits and {shown} CNOT gates"


def check_buildable(node: Node, *, as_gates: bool = False) -> None:
    """Check that the circuit fits in memory as primitives, or as CNOTs and one-qubit gates."""
    if _operators(node, as_gates) > MAX_BUILT_OPERATORS:
        raise ValueError(f"{_too_large(node, 'build')} resources() counts it without building it.")


def open_for(
    node: Node, device: DeviceLike, *, extra_wires: int = 0, as_gates: bool = False, seed: int = 0
) -> Device:
    """The device, if it can hold the circuit and a simulator's run would end in minutes."""
    num_wires, mixed = node.num_wires + extra_wires, is_mixed(device)
    width = num_wires * (2 if mixed else 1)
    is_large = width > simulable_wires() or _operators(node, as_gates) << width > MAX_SIMULATION_WORK
    if is_large and device_name(device) in LOCAL_SIMULATORS:
        raise ValueError(_too_large(node, "simulate as a density matrix" if mixed else "simulate"))
    check_buildable(node, as_gates=as_gates)
    return open_device(device, num_wires, node.advice, seed)


def _operators(node: Node, as_gates: bool) -> int:
    if not as_gates:
        return node.tally.primitives
    cost = node.tally.cost()
    return max(node.tally.primitives, cost.cnots + cost.rotations)


def _too_large(node: Node, purpose: str) -> str:
    return f"The circuit is too large to {purpose}: it takes {size_of(node)}. {node.advice}".strip()
