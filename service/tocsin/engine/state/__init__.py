"""What the engine keeps of each stream, and how that is stored and upgraded."""
