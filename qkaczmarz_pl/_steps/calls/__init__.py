"""Steps that call circuits as black boxes: that of b, and that of A. See docs/theory/circuits-in.md."""
