"""Ways to run the circuits: a compiled scan, gate by gate on any device, and by measurement."""
