"""Flow records of a small network, with attacks."""

import numpy as np

START = 1_767_571_200  # 5 January 2026


def flow(second, source, target, port=443, **more):
    return {"time": START + second, "source": source, "target": target, "target_port": port, **more}


def everyday(minutes, seed=0):
    random = np.random.default_rng(seed)
    seconds = np.sort(random.integers(60 * minutes, size=40 * minutes)).tolist()
    return [
        flow(x, f"10.0.1.{random.integers(8)}", f"10.0.0.{random.integers(3)}", bytes=900)
        for x in seconds
    ]


def scan(minute, hosts=700):
    return [flow(60 * minute + at % 60, "10.1.2.3", f"2001:db8::{at:x}", 22) for at in range(hosts)]


def in_order(*parts):
    return sorted((row for part in parts for row in part), key=lambda row: row["time"])
