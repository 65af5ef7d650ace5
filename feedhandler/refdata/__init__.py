"""Products and instruments, from RDI or RDF. Only `cache`, `rdf` and `sources` touch files."""
