"""What `inspect`, `doctor` and `top` find out: about traffic, about this host and about a running daemon."""
