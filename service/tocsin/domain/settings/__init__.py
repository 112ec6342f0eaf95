"""A stream's settings, and the rules that choose them."""
