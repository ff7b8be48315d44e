"""An encoding that was made from traced values, as the calls that made it.

JAX cannot look inside an encoding. A `Call` is a pytree, so the traced values in it can be found, handed to
the host, and replaced.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from inspect import signature
from pkgutil import resolve_name
from typing import Any

import jax
from autograd.tracer import isbox

from .._gates.base import unqueued
from .._support.arrays import is_traced


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Call:
    """A public function's name, as "module:function", and its arguments. They are the user's, of any type."""

    name: str = field(metadata={"static": True})
    args: tuple[Any, ...]
    kwargs: dict[str, Any]

    @property
    def function(self) -> str:
        """The name alone, without its module or its class."""
        return self.name.replace(":", ".").rpartition(".")[2]

    @property
    def arguments(self) -> dict[str, Any]:
        """All of them by name, with the defaults."""
        bound = signature(resolve_name(self.name)).bind(*self.args, **self.kwargs)
        bound.apply_defaults()
        return dict(bound.arguments)


def is_open(*values: object) -> bool:
    """Whether JAX or Autograd follows any of the values, or any that went into an encoding among them."""
    return any(
        is_traced(leaf) or isbox(leaf) or _call_of(leaf) is not None for leaf in jax.tree.leaves(values)
    )


@unqueued
def opened(tree: Any) -> Any:
    """The tree, with each encoding that was made from such values as its call."""
    return jax.tree.map(lambda leaf: _call_of(leaf) or leaf, tree) if is_open(tree) else tree


@unqueued
def built(tree: Any, instead: Callable[[Call], object | None] = lambda call: None) -> Any:
    """The tree, with the encoding of each call. `instead` may give another for some of them."""

    def build(node: object) -> object:
        if not isinstance(node, Call):
            return node
        args, kwargs = node.args, node.kwargs
        return instead(node) or resolve_name(node.name)(*built(args, instead), **built(kwargs, instead))

    return jax.tree.map(build, tree, is_leaf=lambda node: isinstance(node, Call))


def leaves_with_ancestors(
    tree: object, above: tuple[object, ...] = ()
) -> Iterator[tuple[Any, tuple[Any, ...]]]:
    """Each leaf in JAX's order, with the nodes from the root down to that leaf itself."""
    for child in jax.tree.leaves(tree, is_leaf=lambda node: node is not tree):
        if child is tree:
            yield tree, (*above, tree)
        else:
            yield from leaves_with_ancestors(child, (*above, tree))


def _call_of(leaf: object) -> Call | None:
    call = getattr(leaf, "_call", None)
    return call if isinstance(call, Call) else None
