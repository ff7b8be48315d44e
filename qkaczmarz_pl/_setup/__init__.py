"""The set-up for one A: made for one call, or reused by a `Solver`."""
