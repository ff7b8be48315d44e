"""The kinds of step. Each knows its equations, its kernel and its gates."""
