"""Arrays, checks on single arguments, size limits and double precision."""
