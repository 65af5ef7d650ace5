"""The two processes of `feedhandler run`, and all that only Linux has."""
