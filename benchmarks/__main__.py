"""Prints the tables of the accuracy page: all of them, or those of the modules named."""

import sys
from importlib import import_module

MODULES = [
    "real_counts",
    "count_budget",
    "nab",
    "gauge_budget",
    "gamma",
    "scann",
    "mzip",
    "network_rate",
]

if __name__ == "__main__":
    for name in sys.argv[1:] or MODULES:
        print(f"## {name}\n\n{import_module(f'benchmarks.{name}').report()}\n", flush=True)
