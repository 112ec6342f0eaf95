"""The simulated streams of `demo`.

It reaches the service over HTTP only, like anyone's sender.
"""
