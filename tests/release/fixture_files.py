"""Where the fixtures are, and their checksums."""

import hashlib
from pathlib import Path

ROOT = Path(__file__).parents[2]
FIRST_DETECTORS = ["mmpp", "gauge", "gamma", "scann", "mzip_sbm", "network_rate"]
FIXTURES = Path(__file__).parent / "fixtures"
CHECKSUMS = Path(__file__).parent / "SHA256SUMS"


def checksum_line(file):
    """As `sha256sum` prints it."""
    return f"{hashlib.sha256(file.read_bytes()).hexdigest()}  fixtures/{file.name}"
