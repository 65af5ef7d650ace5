"""What the commands that examine a host, a daemon or a source find out."""
