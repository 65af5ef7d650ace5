"""The memory that the engine alone writes: its layout, each event's declaration, and its readers."""
