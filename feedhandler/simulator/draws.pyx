"""Seeded random draws. The `random` module computes its own in Python, which would take a third of a market's time."""

cimport cython
from libc.math cimport log

from bisect import bisect
from random import Random


@cython.final
cdef class Draws:
    cdef readonly object share  # draws a number from 0 up to 1
    cdef object random_bits

    def __init__(self, seed):
        source = Random(seed)
        self.share, self.random_bits = source.random, source.getrandbits

    cpdef Py_ssize_t below(self, Py_ssize_t limit) except -1:
        cdef Py_ssize_t number = limit
        cdef int bits = 0
        if limit < 1:
            raise ValueError("there is nothing to draw from")
        while limit >> bits:
            bits += 1
        while number >= limit:
            number = self.random_bits(bits)
        return number

    def choice(self, items):
        return items[self.below(len(items))]

    def weighted(self, items, running_weights):
        last = len(items) - 1
        return items[bisect(running_weights, self.share() * running_weights[last], 0, last)]

    def exponential(self, double rate):
        return -log(1.0 - <double>self.share()) / rate
