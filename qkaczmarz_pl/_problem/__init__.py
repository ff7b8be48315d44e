"""The checked problem: its matrix, system, row order and spectrum. Nothing here knows PennyLane."""
