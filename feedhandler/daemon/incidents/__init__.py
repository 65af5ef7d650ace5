"""Keeps on disk when and why products were stale, and answers `why` and /incidents from it."""
