"""Runs a detector of one number a bin between the baseline and the policy.

stepping   for each bin: the baseline expects, the detector weighs, the policy decides
fitting    steps through the bins since the last fit, and lets all three learn from them
driven     the contract's side of both, for any such detector
series     the small contract: two statistics, which the policy gives their limits
smoothed   the policy's side of events that a detector has found in hindsight
"""
