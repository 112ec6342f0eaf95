"""What goes into a partition's log, and what the engine hands back to be stored."""
