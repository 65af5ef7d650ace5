"""Packet captures, read as a stream and written."""
