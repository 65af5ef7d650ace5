"""EOBI's message layouts, by release or from the exchange's XML."""
