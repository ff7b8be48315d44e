"""The set-up for one A, and how circuits are chosen and combined to give x."""
