"""A service of five streams, in which one fails and others follow."""

from tests.support.timeline import poisson

START = 1_767_571_200  # 5 January 2026
PARTS = ("api", "cache", "db", "disk", "queue")


def outage(ends=True):
    """Counts a minute. `db` rises in minute 300, and `api` and `queue` follow."""
    counts = {part: poisson(100, 400 if ends else 310, seed) for seed, part in enumerate(PARTS)}
    for part, first, size in (("db", 300, 600), ("api", 302, 300), ("queue", 303, 250)):
        counts[part][first:315] = size
    return counts


def send_outage(service, group, ends=True, order=PARTS, start=START):
    """Each stream in a request of its own, so that the later ones lag by the whole of it."""
    for part in PARTS:
        service.put(f"{group}/{part}", labels={"service": group})
    for part in order:
        series = outage(ends)[part].tolist()
        service.post({"stream": f"{group}/{part}", "time": start, "series": series})


def write_outage(path):
    rows = enumerate(zip(*outage().values(), strict=True))
    lines = [",".join(f"{x:.0f}" for x in (START + 60 * at, *counts)) for at, counts in rows]
    path.write_text("\n".join([",".join(["time", *PARTS]), *lines]))
    return path
