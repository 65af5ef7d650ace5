"""An instrument's depth over time, as `feedhandler plot` draws it."""
