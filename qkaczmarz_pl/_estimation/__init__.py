"""One number of x from counts: by plain shots, or by amplitude estimation."""
