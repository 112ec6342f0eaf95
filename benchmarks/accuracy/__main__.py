"""Prints the accuracy tables: all of them, or those of the detectors or modules named."""

from benchmarks.running import print_reports
from tocsin_detectors.registry import DETECTORS

if __name__ == "__main__":
    print_reports(__package__, [*DETECTORS, "incidents", "flows"])
