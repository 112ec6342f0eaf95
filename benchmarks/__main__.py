"""Prints the tables of the accuracy page: all of them, or those of the modules named."""

from benchmarks.running import print_reports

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
    print_reports(__package__, MODULES)
