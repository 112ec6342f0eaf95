"""What is normal for a series: its level, trend, seasons and noise. It never judges.

    profile   the patterns that a fit has learned, as a detector's step reads them
    tracking  the level, size and noise from bin to bin, as the alarm policy drives them
    learning  adds the bins since the last fit to a memory of recent days, and makes the profile
    search    the rare search of a whole window for jobs, other cycles and a trend

Each series has its own records, so those of many streams, or of one vector's features, stack.
"""
