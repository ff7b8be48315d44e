"""A batch over two devices or processes. JAX fixes its devices as it starts, so each runs apart."""

import os
import subprocess
import sys

import jax
import numpy as np
import pytest
from reference import run_on_two_processes

import qkaczmarz_pl as qk

BATCH = """
import warnings
import jax, jax.numpy as jnp, numpy as np, qkaczmarz_pl as qk
from jax.sharding import AxisType, NamedSharding, PartitionSpec as P

assert len(jax.devices()) == 2
A = np.array([[2.0, 1], [1, 3], [1, 0]])
answers = np.arange(8.0).reshape(4, 2)
B = (answers @ A.T).astype(np.float32)
B[3, 0] += 1  # which has no solution
tracker = qk.Tracker()
solver = qk.Solver(A)
batch = jax.vmap(lambda b: solver.solve(b, tracker=tracker).x)


def placed(values, mesh, spec=P("batch")):
    return jax.make_array_from_callback(values.shape, NamedSharding(mesh, spec), values.__getitem__)


def check(function, mesh):
    def both(B):
        x, pull = jax.vjp(function, B)
        return x, pull(jnp.ones_like(x))[0]

    with warnings.catch_warnings(record=True, action="always") as caught:
        x, gradient = jax.block_until_ready(jax.jit(both)(placed(B, mesh)))
    expected = np.tile(np.linalg.pinv(A).sum(axis=0), (4, 1))
    expected[3] = np.nan
    for found, wanted in ((x, answers), (gradient, expected)):
        for shard in found.addressable_shards:
            rows = np.arange(4)[shard.index[0]]
            assert len(rows) == 2
            is_compared = (rows < 3) | (found is gradient)
            values = np.asarray(shard.data)
            np.testing.assert_allclose(values[is_compared], wanted[rows[is_compared]], atol=1e-5)
    return sum("inconsistent" in str(warning.message) for warning in caught)


mesh = jax.make_mesh((2,), ("batch",), axis_types=(AxisType.Auto,))
by_shards = jax.shard_map(batch, mesh=mesh, in_specs=P("batch"), out_specs=P("batch"))
warned = [check(batch, mesh), check(by_shards, mesh)]
"""

ON_DEVICES = """
assert warned == [1, 1] and tracker.totals["circuits"] >= 10
explicit = jax.make_mesh((2,), ("batch",), axis_types=(AxisType.Explicit,))
with jax.set_mesh(explicit):
    assert check(batch, explicit) == 1


def loss(solve, A):
    each = jax.vmap(solve, (None, 0))
    shards = jax.shard_map(each, mesh=mesh, in_specs=(P(), P("batch")), out_specs=P("batch"))
    return (shards(A, B[:, :2]) ** 2).sum()


ours = jax.jit(jax.grad(lambda A: loss(lambda A, b: qk.solve(A, b).x, A)))(A[:2])
expected = jax.grad(lambda A: (jnp.linalg.solve(A, B[:, :2].T) ** 2).sum())(A[:2])
np.testing.assert_allclose(ours, expected, rtol=1e-4)
"""


@pytest.mark.slow
def test_a_batch_on_two_devices():
    environment = os.environ | {"XLA_FLAGS": "--xla_force_host_platform_device_count=2"}
    subprocess.run([sys.executable, "-c", BATCH + ON_DEVICES], check=True, timeout=400, env=environment)


@pytest.mark.slow
def test_a_batch_on_two_processes():
    who_warns = "assert warned == ([1, 0] if jax.process_index() == 0 else [0, 1]), warned"
    run_on_two_processes(BATCH + who_warns, timeout=300)


@pytest.mark.slow
def test_export_refuses_the_call_to_the_host():
    solver = qk.Solver([[2, 1], [1, 3]])
    with pytest.raises(NotImplementedError, match="host_callbacks"):
        jax.export.export(jax.jit(lambda b: solver.solve(b).x))(np.ones(2, np.float32))
