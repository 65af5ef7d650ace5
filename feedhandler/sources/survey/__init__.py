"""What a capture tells of itself, and the configuration that follows from that."""
