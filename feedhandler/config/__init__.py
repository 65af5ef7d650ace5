"""The configuration file, its checks and its errors."""
