"""Runs that only estimate τ and the gap."""
