"""The demo's flow records: an office network, in which one host scans and a flood comes later."""

import numpy as np

_RATE = 20  # flows a second
_CLIENTS, _SERVERS = 30, {"10.0.0.10": 443, "10.0.0.11": 5432, "10.0.0.12": 53}
# In seconds after the demo starts.
_SCAN, _FLOOD, _LENGTH, _EVERY = 40, 100, 4, 180


def flows_between(first: int, stop: int, began: float) -> list[dict[str, object]]:
    random, rows = np.random.default_rng(first), []
    for second in range(first, stop):
        size, phase = random.poisson(_RATE), (second - began) % _EVERY if second > began else 0
        clients, servers = random.integers(_CLIENTS, size=size), random.choice([*_SERVERS], size)
        ends = [(f"10.0.1.{x}", str(y), _SERVERS[y]) for x, y in zip(clients, servers, strict=True)]
        if 0 <= phase - _SCAN < _LENGTH:
            ends += [("10.0.1.7", f"10.{second % 200 + 2}.0.{host}", 22) for host in range(1, 250)]
        if 0 <= phase - _FLOOD < _LENGTH:
            spoofed = random.integers(1, 224, (1500, 4)).astype(str)
            ends += [(".".join(each), "10.0.0.10", 443) for each in spoofed]
        rows += [
            {"time": second, "source": source, "target": target, "target_port": port}
            for source, target, port in ends
        ]
    return rows
