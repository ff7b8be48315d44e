"""Steps on coarse equations: rows stacked below a matrix, or the levels of a grid."""
