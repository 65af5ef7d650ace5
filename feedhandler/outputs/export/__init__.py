"""Writes what the engine makes of a source as files for research."""
