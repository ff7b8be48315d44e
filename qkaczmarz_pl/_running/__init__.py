"""A plan's run: the loop and its stopping rule, the scan and its kernels, other devices, and readout."""
