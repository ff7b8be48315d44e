"""Steps that take one row each, with their kernel and their gates."""
