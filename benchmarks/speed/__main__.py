"""Prints the tables of the performance page: all but the soak's, or those of the modules named."""

from benchmarks.running import print_reports

MODULES = ["cold_start", "service", "fitting", "memory", "detectors", "starting", "flows"]

if __name__ == "__main__":
    print_reports(__package__, MODULES)
