"""The outer iterations: how circuits are combined to give x, and the record of their rounds."""
