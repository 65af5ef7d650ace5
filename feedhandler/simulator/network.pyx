"""Carries each datagram over Services A and B, with the scenario's faults."""

from libc.stdint cimport int64_t

import random
from heapq import heappop, heappush

from feedhandler.base.frames import Datagram
from feedhandler.region import events

MAX_REORDERING_NS = 2_000_000

cdef enum:
    TRANSIT_NS = 5_000
    SECOND_SERVICE_NS = 12_000  # EMDI 3.1
    BOTH = 2  # after the two services
    NEITHER = -1

cdef object new_tuple = tuple.__new__  # a NamedTuple's own constructor is Python code


cdef class Network:
    cdef dict __dict__  # so that a test can tap `carry`
    cdef public double elapsed_s
    cdef public bint is_cut
    cdef object scenario, random
    cdef double join_at, calm_after, dead_at, outage_s, reorder, duplicate, damage
    cdef double[3] loss
    cdef int[3] rest_of_burst
    cdef int dead_service
    cdef int64_t lag_ns, copies
    cdef tuple outage_at, drop_at
    cdef dict drops  # how many each feed has had
    cdef list in_flight

    def __init__(self, scenario):
        self.scenario, self.random = scenario, random.Random(f"network {scenario.seed}")
        self.join_at, self.calm_after, self.dead_at = scenario.join_at, scenario.calm_after, scenario.dead_at
        self.reorder, self.duplicate, self.damage = scenario.reorder, scenario.duplicate, scenario.damage
        self.loss = scenario.loss_a, scenario.loss_b, scenario.loss_both
        self.dead_service = events.SERVICES.index(scenario.dead_service) if scenario.dead_service else NEITHER
        self.outage_at, self.outage_s = tuple(scenario.outage_at), scenario.outage_ms / 1000
        self.drop_at, self.drops = tuple(sorted(scenario.drop_at)), {}
        self.lag_ns, self.in_flight = round(scenario.lag_ms * 10**6), []

    def carry(self, channel, payload, int64_t time_ns, int first_service):
        """False if neither service delivers it."""
        cdef int service, lost, damaged = NEITHER
        cdef int64_t arrival_ns
        if self.is_down() or self.is_dropped(channel) or self.loses(BOTH):
            return False
        # These faults leave one good copy, so that only loss_both costs a datagram.
        lost = 0 if self.loses(0) else 1 if self.loses(1) else NEITHER
        if self.dead_service != NEITHER and self.elapsed_s >= self.dead_at:
            lost = self.dead_service
        if lost == NEITHER and self.happens(self.damage):
            damaged = self.random.choice((0, 1))
        addresses = channel.addresses
        for service in range(2):
            if addresses[service] is None or service == lost:
                continue
            arrival_ns = time_ns + TRANSIT_NS + SECOND_SERVICE_NS * (service != first_service) + self.lag_ns * service
            content = payload[:len(payload) - 1] if service == damaged else payload
            for _ in range(1 + self.happens(self.duplicate)):
                if self.happens(self.reorder):
                    arrival_ns += self.random.randrange(MAX_REORDERING_NS)
                self.copies += 1
                heappush(self.in_flight, (arrival_ns, self.copies, addresses[service], content))
        return True

    def arrivals(self, until_ns):
        cdef list datagrams = []
        while self.in_flight and (<tuple>self.in_flight[0])[0] <= until_ns:
            arrival_ns, _, address, payload = <tuple>heappop(self.in_flight)
            datagrams.append(new_tuple(Datagram, (arrival_ns, address, payload, "")))
        return datagrams

    cdef bint is_down(self) except -1:
        cdef double start
        for start in self.outage_at:
            if start <= self.elapsed_s < start + self.outage_s:
                return True
        return self.is_cut or self.elapsed_s < self.join_at

    cdef bint is_dropped(self, channel) except -1:
        if not self.drop_at or channel.is_snapshot:
            return False
        cdef Py_ssize_t done = self.drops.get(channel.feed, 0)
        if done == len(self.drop_at) or self.elapsed_s < <double>self.drop_at[done]:
            return False
        self.drops[channel.feed] = done + 1
        return True

    cdef bint loses(self, int where) except -1:
        if self.rest_of_burst[where] and self.elapsed_s < self.calm_after:
            self.rest_of_burst[where] -= 1
            return True
        if not self.happens(self.loss[where]):
            return False
        if self.scenario.burst > 1:
            self.rest_of_burst[where] = self.random.randrange(self.scenario.burst)
        return True

    cdef bint happens(self, double share) except -1:
        return share > 0 and self.elapsed_s < self.calm_after and self.random.random() < share
