"""A T7 exchange with faults: a matching market, a publisher for each feed, and a network that can be bad."""

from pathlib import Path

CONFIGS = Path(__file__).parent / "config"
