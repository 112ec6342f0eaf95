"""Trains the scorer of `gauge` on labelled incidents and on simulations. `make train` runs it."""
