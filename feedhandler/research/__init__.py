"""Tables for analysis, from any source: `load`, `book_at`, and datasets of many days."""
