"""The public face of a block encoding."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import dataclass
from functools import wraps
from numbers import Number
from pkgutil import resolve_name
from typing import ClassVar, TypeVar, cast

import jax
import numpy as np
import pennylane as qml
from pennylane.wires import WiresLike

from .._gates import counting
from .._gates.base import RECORDING, Operator, queued, quietly
from .._gates.circuit import expand, lower
from .._gates.devices import DeviceLike, amplitudes
from .._gates.magic import magic
from .._gates.qasm import to_qasm
from .._gates.whole import Encoding
from .._problem.levels import for_stored_circuit
from .._support import checks
from .._support.arrays import Array, ArrayLike, Scalar, is_traced, namespace
from .._support.foreign import is_boxed
from .._support.limits import MAX_SAMPLED_ROTATIONS
from . import compose
from .calibration import calibrated, reading_instructions
from .calls import Call, is_open, opened
from .feasibility import check_buildable, open_for
from .node import Measured, Node, Wires
from .resources import Resources

_MAX_WALKED = 5000  # primitives that are built and looked at in a small part of a second
_F = TypeVar("_F", bound=Callable[..., object])


def made_by(
    encoding: BlockEncoding, name: str, args: tuple[object, ...], kwargs: dict[str, object]
) -> BlockEncoding:
    """The encoding, which will pickle as this call of a public function. Its node holds closures.

    One of traced values cannot pickle. It keeps the call for their derivatives.
    """
    if is_open(args, kwargs):
        return BlockEncoding(encoding._node, None, Call(name, *opened((args, kwargs))))
    try:
        with quietly():
            return BlockEncoding(encoding._node, deepcopy((name, args, kwargs)))
    except (TypeError, NotImplementedError):  # an argument that cannot be copied cannot be stored either
        return encoding


def rebuildable(function: _F) -> _F:
    """Let the encodings that a public function or method returns pickle."""
    module = __package__.partition(".")[0] if function.__module__ == __name__ else function.__module__

    @wraps(function)
    def wrapper(*args: object, **kwargs: object) -> object:
        name = f"{module}:{function.__qualname__}"
        args = tuple(list(arg) if isinstance(arg, Iterator) else arg for arg in args)
        if _must_wait(function.__name__, args, kwargs):
            return Pending(name, args, kwargs)
        result = function(*args, **kwargs)
        return made_by(result, name, args, kwargs) if isinstance(result, BlockEncoding) else result

    return cast(_F, wrapper)


def _must_wait(function: str, *arguments: object) -> bool:
    """Whether an operand has no circuit yet, or Autograd follows a number that is no gate's own angle."""
    leaves = jax.tree.leaves(arguments)
    takes_gates = function in ("from_circuit", "from_unitary")
    return any(isinstance(leaf, Pending) or (is_boxed(leaf) and not takes_gates) for leaf in leaves)


def _rebuilt(name: str, args: tuple[object, ...], kwargs: dict[str, object]) -> BlockEncoding:
    """Stored pickles name this function, so it must stay here."""
    with for_stored_circuit():
        return resolve_name(name)(*args, **kwargs)


@dataclass(frozen=True, eq=False, repr=False)
class BlockEncoding:
    """A circuit U that holds a matrix M in its top-left corner: M[i, j] = alpha · ⟨i|U|j⟩.

    It is immutable. Get one from `encode` or `qkaczmarz_pl.algebra`. `a @ b`, `a + b`, `a - b`, `-a`,
    `2 * a` and `a / 2` act on the encoded matrices. A vector is a column and a number is 1×1.

    >>> import pennylane as qml
    >>> import qkaczmarz_pl as qk
    >>> encoding = qk.encode([[1, 1], [1, -1]], [3, 1], steps=2)
    >>> @qml.qnode(qml.device("default.qubit", wires=encoding.num_wires))
    ... def circuit():
    ...     encoding.op()
    ...     return qml.state()
    >>> encoding.decode(circuit()).real.round(6)
    array([2., 1.])
    """

    _node: Node
    _recipe: tuple[str, tuple[object, ...], dict[str, object]] | None = None
    _call: Call | None = None

    # Makes NumPy and JAX leave `array * encoding` to __rmul__.
    __array_ufunc__: ClassVar[None] = None

    @property
    def alpha(self) -> Scalar:
        """The factor from the circuit's amplitudes to the matrix."""
        alpha = self._node.alpha
        return alpha if is_traced(alpha) else float(alpha)

    @property
    def error(self) -> Scalar:
        """A bound on the spectral norm of alpha · block − M, rounding aside.

        For a solver's circuit, M is the x that solves the system. The bound then takes a run of the kernel,
        the first time that it is read. On a huge grid it is predicted, and where nothing is known it is
        infinite.
        """
        calibrator = self._node.calibrator
        error = self._node.error if calibrator is None else calibrator.quickly().error_at_alpha
        return error if is_traced(error) else float(error)

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of M."""
        return self._node.shape

    @property
    def num_wires(self) -> int:
        """The number of all the wires. The ancillas come first."""
        return self._node.num_wires

    @property
    def system_wires(self) -> qml.wires.Wires:
        """The positions of the last wires, which carry the indices of M. The first is the highest bit."""
        width = max(1, self._node.in_wires, self._node.out_wires)
        return qml.wires.Wires(range(self.num_wires - width, self.num_wires))

    def op(self, wires: WiresLike | None = None) -> Operator:
        """The circuit as one PennyLane operator, on `num_wires` labels that default to 0, 1, …."""
        labels = _labels(wires, self.num_wires)
        check_buildable(self._node)
        with quietly():
            operators = self._node.build(labels)
        with RECORDING:
            return Encoding(operators, labels, self._node.title)

    def apply(self, wires: WiresLike | None = None) -> None:
        """Queue the gates of `op()` in a QNode. Sweeps that repeat are one `qml.for_loop`.

        Catalyst's `qjit` then compiles a sweep once, however long the circuit is. Only the accelerated method
        repeats a sweep, and any other circuit is queued as `op()`.
        """
        if self._node.looped is None:
            self.op(wires)
            return
        labels = _labels(wires, self.num_wires)
        if not qml.compiler.active():  # so the loop is unrolled
            check_buildable(self._node)
        self._node.looped(labels)

    def decode(self, state: ArrayLike) -> Array:
        """Read the first column, with its true norm and phase, from the state that `op()` makes of |0…0⟩.

        The projective and accelerated circuits hold x beside a reference amplitude, and this reads the one
        against the other. So it is right for any `tau`, and so are its derivatives: it is a JAX function.

        Args:
            state: All the amplitudes, with wire 0 as the highest bit. Leading axes are a batch.

        >>> import pennylane as qml
        >>> import qkaczmarz_pl as qk
        >>> encoding = qk.encode([[2, 1], [1, 3]], [3, 5], method="projective")
        >>> @qml.qnode(qml.device("default.qubit", wires=encoding.num_wires))
        ... def circuit():
        ...     encoding.op()
        ...     return qml.state()
        >>> encoding.decode(circuit()).real.round(6)
        array([0.8, 1.4])
        """
        values = state if is_boxed(state) else checks.array("state", state)
        if np.shape(values)[-1:] != (2**self.num_wires,):
            raise ValueError(
                f"state has shape {np.shape(values)}, but the circuit has {self.num_wires} wires. Pass all "
                f"its {2**self.num_wires:,} amplitudes, from a device with just those wires."
            )
        return self._node.read(cast(Array, values))

    def measured(
        self, wires: WiresLike | None = None, *, postselect: bool = False
    ) -> list[qml.measurements.MeasurementValue]:
        """Apply the measured form in a QNode, and return its mid-circuit measurements, one a step.

        It takes `resources(measured=True).qubits` wires whatever the number of steps. Keep the shots
        in which all the measurements are 0, or let `postselect` do so on a device that can.
        """
        labels = _labels(wires, self._measured().num_wires)
        start, *stages = self._stages(labels, measured=True)
        queued(start)
        flags = []
        for stage in stages:
            queued(stage)
            flags.append(qml.measure(labels[0], postselect=0 if postselect else None))
        return flags

    def resources(self, *, measured: bool = False, exact_depth: bool = False) -> Resources:
        """Count the qubits and gates of the circuit, or of its `measured` form.

        A large circuit is counted without being built, unless you ask for its `exact_depth`.
        """
        form = self._measured() if measured else self._node
        cost = form.tally.cost()
        depth = cost.depth if form.depth is None else form.depth
        if exact_depth:
            check_buildable(self._node, as_gates=True)
            stages = self._stages(list(range(form.num_wires)), measured)
            depth = counting.depth(expand(lower(operator for stage in stages for operator in stage)))
        toffolis, t_gates, arbitrary = self._magic(cost.rotations, measured)
        return Resources(
            qubits=form.num_wires,
            ancillas=form.num_wires - len(self.system_wires),
            cnots=cost.cnots,
            rotations=cost.rotations,
            depth=depth,
            depth_is_bound=not exact_depth,
            row_preparations=form.tally.row_calls,
            preparation_error=self._node.row_error,
            toffolis=toffolis,
            t_gates=t_gates,
            arbitrary_rotations=arbitrary,
        )

    def to_openqasm(self, *, measured: bool = False, version: int = 2) -> str:
        """The circuit or its measured form as OpenQASM 2 or 3. Comments in it say how to read the result."""
        version = checks.integer("version", version, 2, 3)
        cost = self.resources(measured=measured)
        check_buildable(self._node, as_gates=True)
        stages = self._stages(list(range(cost.qubits)), measured)
        if is_traced(self.alpha, [operator.data for stage in stages for operator in stage]):
            raise TypeError("A circuit with traced angles cannot be exported. Encode it outside jax.jit.")
        last, (rows, columns) = cost.qubits - 1, self.shape
        conditions = [f"q[0] to q[{cost.ancillas - 1}] are all 0"] if cost.ancillas else []
        conditions += ["all bits of flags are 0"] if measured else []
        comments = [
            f"A block encoding of shape {rows} x {columns}, from qkaczmarz_pl.",
            f"Wire order: q[0] is the most significant bit. The system is q[{cost.ancillas}] to q[{last}].",
            "Qiskit numbers states the other way round: use reverse_bits() or reverse_qargs().",
            f"Post-selection: keep the runs in which {' and '.join(conditions) or 'anything is measured'}.",
            f"alpha = {self.alpha!r}",
            *reading_instructions(self._node),
        ]
        return to_qasm(stages, cost.qubits, comments, version)

    def matrix(self, device: DeviceLike = "default.qubit") -> Array:
        """Run the circuit once for each column, and return alpha times its block."""
        device, wires = open_for(self._node, device), list(range(self.num_wires))
        with quietly():
            circuit = lower([self.op()])  # once, and not by the device for each column
            starts = [[qml.X(w) for w in wires if j >> (wires[-1] - w) & 1] for j in range(self.shape[1])]
        states = (amplitudes([*start, *circuit], self.num_wires, device) for start in starts)
        columns = [state[: self.shape[0]] for state in states]
        return self.alpha * namespace(*columns).stack(columns, axis=1)

    @rebuildable
    def adjoint(self) -> BlockEncoding:
        """The encoding of M†."""
        return BlockEncoding(compose.adjoint(node_of(self)))

    @rebuildable
    def __matmul__(self, other: BlockEncoding) -> BlockEncoding:
        if not isinstance(other, BlockEncoding):
            return NotImplemented
        return BlockEncoding(compose.product(node_of(self), node_of(other)))

    @rebuildable
    def __add__(self, other: BlockEncoding) -> BlockEncoding:
        return self._plus(1.0, other)

    @rebuildable
    def __sub__(self, other: BlockEncoding) -> BlockEncoding:
        return self._plus(-1.0, other)

    @rebuildable
    def __mul__(self, factor: Scalar | complex) -> BlockEncoding:
        if isinstance(factor, BlockEncoding):
            raise TypeError("* scales by a number. Use @ for the product of two encodings, or algebra.kron.")
        return BlockEncoding(compose.scale(number("factor", factor), node_of(self)))

    __rmul__ = __mul__

    def __truediv__(self, divisor: Scalar | complex) -> BlockEncoding:
        if isinstance(divisor, Number) and divisor == 0:
            raise ValueError("Cannot divide an encoding by zero.")
        return self * (1 / number("divisor", divisor))

    def __neg__(self) -> BlockEncoding:
        return self * -1.0

    def __reduce__(self) -> tuple[Callable[..., BlockEncoding], tuple[object, ...]]:
        if self._recipe is None:
            raise TypeError("This encoding was made from values that are traced, or that cannot be stored.")
        return _rebuilt, self._recipe

    def __copy__(self) -> BlockEncoding:
        return self

    def __deepcopy__(self, memo: object) -> BlockEncoding:
        return self

    def __repr__(self) -> str:
        parts = [self._node.title, f"shape={self.shape}", f"num_wires={self.num_wires}"]
        parts.append("alpha=<traced>" if is_traced(self.alpha) else f"alpha={self.alpha:.6g}")
        is_known = self._node.calibrator is None and not is_traced(self.error)  # printing runs nothing
        if is_known and self.error:
            parts.append(f"error={self.error:.2g}")
        line = f"BlockEncoding({', '.join(parts)})"
        return f"{line}\n# {self._node.remark}" if self._node.remark else line

    def _plus(self, sign: float, other: BlockEncoding) -> BlockEncoding:
        if not isinstance(other, BlockEncoding):
            return NotImplemented
        return BlockEncoding(compose.combination([1.0, sign], [node_of(self), node_of(other)]))

    def _magic(self, rotations: int, measured: bool) -> list[int]:
        """The counts that depend on the angles. Without a sample, every rotation is taken as arbitrary."""
        form = self._measured() if measured else self._node
        with quietly():
            if form.tally.primitives <= _MAX_WALKED and rotations <= MAX_SAMPLED_ROTATIONS:
                part = [op for stage in self._stages(list(range(form.num_wires)), measured) for op in stage]
            else:
                part = list(self._node.sample()) if self._node.sample else []
        *counts, among = magic(part).tolist()
        return [count * rotations // among for count in counts] if among else [0, 0, rotations]

    def _measured(self) -> Measured:
        if self._node.measured is None:
            raise ValueError(
                "Only encode() with method='linear' or 'projective' has a measured form. Other circuits use "
                "the discarded part of their state again, so it cannot be measured. Use the whole circuit."
            )
        return self._node.measured

    def _stages(self, wires: Wires, measured: bool) -> list[list[Operator]]:
        check_buildable(self._node)
        with quietly():
            return self._measured().stages(wires) if measured else [list(self._node.build(wires))]


class Pending(BlockEncoding):
    """An encoding whose gates depend on values that are not known yet. It can still be a solver's b or c."""

    def __init__(self, name: str, args: tuple[object, ...], kwargs: dict[str, object]) -> None:
        object.__setattr__(self, "_call", Call(name, *opened((args, kwargs))))

    @property
    def _node(self) -> Node:
        raise ValueError(
            "This circuit depends on traced values, so it has no gates yet, and can only be the b or c of "
            "solve, overlap or expval. For gates, its length must be fixed. Pass steps to encode, and "
            "differentiate with JAX."
        )

    def __repr__(self) -> str:
        return "BlockEncoding(<traced>)"


def node_of(encoding: object) -> Node:
    """An encoding as an operand, whose alpha is the true factor even if it is a solver's circuit."""
    if not isinstance(encoding, BlockEncoding):
        raise TypeError(
            f"Expected a BlockEncoding, not {type(encoding).__name__}. Make one with from_matrix."
        )
    return calibrated(encoding._node)


def number(name: str, value: object) -> Array:
    """One finite number, which may be traced."""
    checked = checks.array(name, value)
    if np.shape(checked) != ():
        raise TypeError(f"{name} must be one number, not an array of shape {np.shape(checked)}.")
    return checked[()]


def _labels(wires: WiresLike | None, count: int) -> Wires:
    given = range(count) if wires is None else wires
    labels: Wires = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
    if len(labels) != count or len(set(labels)) != count:
        raise ValueError(f"This circuit needs {count} distinct wires, but got {labels}.")
    return labels
