"""What every layer needs: errors, logs, addresses, flat records and opening a file."""
