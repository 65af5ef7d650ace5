"""The engine, in Cython: everything between a datagram and the region. It does no I/O and reads no clock."""
