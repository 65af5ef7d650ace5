"""What drives the engine from disk."""
