"""The answers of A7, the exchange's history service, saved as JSON files."""
