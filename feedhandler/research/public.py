"""What `import feedhandler` offers for research."""

from feedhandler.research.load import load
from feedhandler.research.moments import book_at
from feedhandler.research.table import Table

__all__ = ["Table", "book_at", "load"]

for _each in (Table, book_at, load):
    _each.__module__ = "feedhandler"
