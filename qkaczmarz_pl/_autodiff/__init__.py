"""All that knows of tracing above the kernels: runs under JAX, and `qml.grad`."""
