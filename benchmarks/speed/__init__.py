"""Speed and memory, each beside a reference from the same run."""
