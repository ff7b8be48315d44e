"""Steps that take a colour of rows at once, with their kernel and their gates."""
