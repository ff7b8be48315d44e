"""A `Source` on the levels of a grid, with nothing of the grid's size. See docs/theory/grids.md."""
