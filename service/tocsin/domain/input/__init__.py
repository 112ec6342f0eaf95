"""What senders give, and the checks that it must pass."""
