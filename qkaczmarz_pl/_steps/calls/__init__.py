"""Steps that call circuits as black boxes: that of b, and that of A. See docs/circuits-in.md."""
