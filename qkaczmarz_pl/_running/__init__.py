"""A plan's run: the loop and its stopping rule, readout from counts, and the verdict."""
