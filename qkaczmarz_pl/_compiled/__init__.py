"""A run to `tol` as one XLA program: its circuit, its two kinds of set-up, and its rounds."""
