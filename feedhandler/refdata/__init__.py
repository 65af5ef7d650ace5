"""Products and instruments, from RDI or RDF."""
