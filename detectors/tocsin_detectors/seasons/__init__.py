"""What repeats in a stream, or grows steadily. It knows no detector by name.

`week` maps a bin to its day and slot, and `profile` fits a shape over those. `model.fit_seasons`
finds what such a profile cannot hold: jobs, another cycle, a trend, and a day that has shifted.
"""
