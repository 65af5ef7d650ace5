"""Configuration and reference data become a running engine."""
