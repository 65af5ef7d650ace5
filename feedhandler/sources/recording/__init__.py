"""Recordings of the daemon, each of which replays alone."""
