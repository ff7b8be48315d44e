"""The suite runs with JAX in its default 32-bit mode, as most users do. The `x64` fixture switches."""

import os

import jax
import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=20,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def x64():
    jax.config.update("jax_enable_x64", True)
    yield
    jax.config.update("jax_enable_x64", False)


@pytest.fixture
def compilations():
    """A list that grows by one for each XLA compilation."""
    events, active = [], [True]

    def listen(event, duration, **_):
        if active and event.endswith("backend_compile_duration"):
            events.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield events
    active.clear()


@pytest.fixture
def callbacks(monkeypatch):
    """A list that grows by one each time that compiled code calls back to the host."""
    calls, pure_callback = [], jax.pure_callback

    def counting(callback, *arguments, **keywords):
        return pure_callback(lambda *values: calls.append(None) or callback(*values), *arguments, **keywords)

    monkeypatch.setattr(jax, "pure_callback", counting)
    return calls
