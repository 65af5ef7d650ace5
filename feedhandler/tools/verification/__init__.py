"""Checks of the books against what else is known: the other feed, and another handler."""
