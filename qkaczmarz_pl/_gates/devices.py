"""Run operators on a PennyLane device, and say clearly what a device lacks."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
import pennylane as qml
from pennylane.devices import Device
from pennylane.tape import QuantumScript

from .._support.arrays import Array, is_traced
from .._support.limits import check_width, simulable_wires
from .base import Operator, unqueued
from .circuit import Circuit, as_gates, lower, relabelled
from .whole import Whole

DeviceLike: TypeAlias = str | Device

_SEEDED = ("default.qubit", "default.mixed", "lightning.qubit")
LOCAL_SIMULATORS = (*_SEEDED, "reference.qubit")
_NATIVE = ("lightning.qubit",)  # devices that apply every one of `as_gates` as it is
_LACKS = (
    qml.exceptions.DeviceError,
    qml.exceptions.DecompositionUndefinedError,
    qml.exceptions.QuantumFunctionError,
    NotImplementedError,
)


def device_name(device: object) -> str:
    """The name of a device, given as a name or as an object."""
    if isinstance(device, str):
        return device
    if not isinstance(device, Device):
        raise TypeError(f"device must be a PennyLane device or its name, not {device!r}.")
    return device.name


def is_mixed(device: DeviceLike) -> bool:
    """Whether the device holds a density matrix, and so has no amplitudes."""
    return device_name(device).endswith(".mixed")


def is_qiskit(device: DeviceLike) -> bool:
    """Whether the device comes from PennyLane's plug-in for Qiskit."""
    if isinstance(device, str):
        return device.startswith("qiskit.")
    inner = getattr(device, "target_device", device)  # older devices come in a wrapper
    return any(kind.__module__.startswith("pennylane_qiskit") for kind in type(inner).__mro__)


def only_samples(device: DeviceLike) -> bool:
    """Whether the device is known to give counts and no amplitudes."""
    if not is_qiskit(device):
        return False
    return "statevector" not in getattr(device, "backend_name", "")


def widest(device: DeviceLike) -> float:
    """The most wires that it can take."""
    limit = (
        simulable_wires() // (2 if is_mixed(device) else 1)
        if device_name(device) in LOCAL_SIMULATORS
        else np.inf
    )
    return limit if isinstance(device, str) or device.wires is None else min(limit, len(device.wires))


def no_gradient(device: Device) -> str:
    """Why amplitudes from this device cannot be differentiated."""
    return (
        f"Amplitudes from this {device.name} device cannot be differentiated. Pass device='default.qubit', "
        "or differentiate an expectation value of encode(...).op() in a QNode of your own."
    )


def refuse_catalyst() -> None:
    """Catalyst takes over every QNode in its reach, and cannot compile ours."""
    if qml.compiler.active():
        raise TypeError(
            "A solver cannot run under Catalyst's qjit. Use jax.jit, or call encode outside the compiled "
            "function and only its op() inside."
        )


def open_device(device: DeviceLike, num_wires: int, remedy: str, seed: int = 0) -> Device:
    """The device itself, or a new one of that name. A local simulator must fit in memory."""
    refuse_catalyst()
    name = device_name(device)
    given = None if isinstance(device, str) else device.wires
    if given is not None and len(given) < num_wires:
        raise ValueError(
            f"The circuit needs {num_wires} wires, but the {name} device has {len(given)}. "
            "Give the device more wires, or pass only its name."
        )
    if name in LOCAL_SIMULATORS:
        width = num_wires if given is None else len(given)
        if is_mixed(device):
            check_width(2 * width, f"A density matrix counts each of its {width} wires twice. {remedy}")
        check_width(width, remedy)
    if not isinstance(device, str):
        if _takes_labels_for_places(device):
            _check_qiskit_wires(device)
        return device
    try:
        return qml.device(name, wires=num_wires, **({"seed": seed} if name in _SEEDED else {}))
    except qml.exceptions.DeviceError:
        known = ", ".join(repr(name) for name in sorted(qml.plugin_devices) if "qutrit" not in name)
        raise ValueError(f"Unknown device {name!r}. Choose one of {known}, or pass a device.") from None
    except TypeError as error:
        raise ValueError(
            f"The device {name!r} cannot be made from its name alone: {error}. Make it yourself, as in "
            f"qml.device({name!r}, wires={num_wires}, backend=...), and pass that as device."
        ) from None


@unqueued
def amplitudes(
    operators: Sequence[Operator], num_wires: int, device: Device, is_native: bool = False
) -> Array:
    """The state that operators on wires 0, 1, … make from |0…0⟩. Native ones skip PennyLane's checks."""
    traced = is_traced([operator.data for operator in operators])
    if traced and device.name != "default.qubit":
        raise TypeError(
            f"A circuit with traced angles is read on 'default.qubit' only, not on {device.name}."
        )
    if traced:
        operators = [Whole(Circuit(operators, range(num_wires), "U"))]
    tape = tape_for(operators, num_wires, device, None)
    if is_native and type(device).__module__.startswith("pennylane_lightning"):  # and carries no transform
        state = device.execute(tape)
    else:
        state = execute([tape], device, "return amplitudes", "backprop" if traced else None)[0]
    if np.ndim(state) != 1 or len(state) % 2**num_wires:
        raise ValueError(f"The {device.name} device gives no state vector. Pass shots, or another device.")
    return state.reshape(2**num_wires, -1)[:, 0]


@unqueued
def run_whole(circuit: Operator, device: Device) -> Array:
    """The state that one execution of a circuit on wires 0, 1, … makes."""
    is_native = device.name in _NATIVE and not is_traced(circuit.data)
    return amplitudes(
        as_gates([circuit]) if is_native else lower([circuit]), len(circuit.wires), device, is_native
    )


def tape_for(
    operators: Sequence[Operator], num_wires: int, device: Device, measure: Callable[..., object] | None
) -> QuantumScript:
    """Operators on wires 0, 1, …, moved to the device's first wires. Without `measure`, for the state."""
    positions = list(range(num_wires))
    wires = positions if device.wires is None else list(device.wires)[:num_wires]
    if wires != positions and not _takes_labels_for_places(device):
        operators = relabelled(operators, dict(enumerate(wires)))
    is_loaded = operators and isinstance(operators[0], qml.StatePrep) and len(operators[0].wires) == num_wires
    if not is_loaded and (measure is None or device.wires is None):
        operators = [*map(qml.Identity, wires), *operators]  # fixes the order of a device's free wires
    return QuantumScript(operators, [qml.state() if measure is None else measure(wires)])


def execute(
    tapes: Sequence[QuantumScript], device: Device, purpose: str, diff_method: str | None = None
) -> Sequence[Array]:
    """The device's results. `purpose` words the error if it lacks something."""
    try:
        return qml.execute(tapes, device, diff_method=diff_method, interface=diff_method and "jax")
    except _LACKS as error:
        raise ValueError(
            f"The {device.name} device cannot take this circuit and {purpose}: {error} "
            "If it only samples, pass shots. Otherwise use 'default.qubit' or 'lightning.qubit'."
        ) from error


def _takes_labels_for_places(device: Device) -> bool:
    """qiskit.remote puts a gate on the qubit that its label numbers, but reads a wire by its place."""
    return is_qiskit(device) and not hasattr(device, "target_device")


def _check_qiskit_wires(device: Device) -> None:
    count = len(device.wires)
    if set(device.wires) != set(range(count)):
        raise ValueError(
            f"qiskit.remote takes only the wires 0 to {count - 1}, not {device.wires.tolist()}. "
            f"Pass wires={count}, and choose the machine's qubits with initial_layout."
        )
