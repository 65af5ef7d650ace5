"""What strategies use: the Python API, and the bridge to NATS."""
