"""The bridge from shared memory to NATS. It needs the extra `nats`."""
