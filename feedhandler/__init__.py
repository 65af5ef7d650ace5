"""A feed handler for T7 market data. The `feedhandler` command is the interface; these modules are internal."""
