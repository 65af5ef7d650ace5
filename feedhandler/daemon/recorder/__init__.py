"""Writes the daemon's recordings."""
