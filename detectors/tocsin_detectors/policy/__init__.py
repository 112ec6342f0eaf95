"""The one alarm policy: limits from the budget, the size gate, and the life of an episode.

It knows no detector by name. For each decision, a detector

1. calls `evidence.observe` with the bin, and `evidence.offer` with each of its statistics;
2. calls `episodes.decide`, and does to its baseline what the result says;
3. calls `episodes.report` to fill in the verdict.
"""
