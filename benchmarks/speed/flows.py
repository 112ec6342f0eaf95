"""Flow records through the service, from the POST until their bins are scored."""

import json
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from benchmarks.running import table
from tests.support.running import Running, running_service

_START, _RECORDS, _REQUESTS, _SECONDS = 1_767_571_200, 20_000, 25, 6
_FIELDS = ("time", "source", "target", "source_port", "target_port", "packets", "bytes")


def _rows(number: int, spoofed: bool) -> list[tuple[object, ...]]:
    random = np.random.default_rng(number)
    hosts = random.integers(2**24, size=_RECORDS) if spoofed else random.zipf(1.3, _RECORDS) % 5000
    columns = (
        (_START + _SECONDS * number + random.integers(_SECONDS, size=_RECORDS)).tolist(),
        [f"10.{x >> 16}.{x >> 8 & 255}.{x & 255}" for x in hosts.tolist()],
        [f"192.0.2.{x}" for x in (random.zipf(1.5, _RECORDS) % 250).tolist()],
        random.integers(32768, 65536, _RECORDS).tolist(),
        random.choice([443, 53, 80, 22], _RECORDS).tolist(),
        *(random.integers(1, most, _RECORDS).tolist() for most in (20, 9000)),
    )
    return list(zip(*columns, strict=True))


def _body(rows: list[tuple[object, ...]], form: str) -> str:
    if form == "CSV":
        return "\n".join(",".join(map(str, row)) for row in [_FIELDS, *rows])
    return "\n".join(json.dumps(dict(zip(_FIELDS, row, strict=True))) for row in rows)


def _measure(service: Running, form: str, spoofed: bool) -> list[str]:
    bodies = [_body(_rows(number, spoofed), form) for number in range(_REQUESTS)]
    path, waits = f"/v1/flows?stream={form}{spoofed}", []

    def send() -> float:
        began = time.perf_counter()
        for body in bodies:
            wait = "&wait=true" * (body is bodies[-1])
            service.http.post(path + wait, content=body).raise_for_status()
        return time.perf_counter() - began

    with ThreadPoolExecutor(1) as pool:
        sending = pool.submit(send)
        while not sending.done():
            began = time.perf_counter()
            service.post({"stream": "other", "count": 1})
            waits.append(time.perf_counter() - began)
            time.sleep(0.1)
    rate = _RECORDS * _REQUESTS / sending.result()
    title = f"{form}, {'spoofed sources' if spoofed else '5,000 hosts'}"
    return [title, f"{rate:,.0f}", *(f"{1000 * x:.0f} ms" for x in np.quantile(waits, [0.5, 1]))]


def report() -> str:
    with tempfile.TemporaryDirectory() as folder, running_service("--data-dir", folder) as service:
        service.post({"stream": "other", "count": 1})
        service.http.post("/v1/flows?wait=true", content=_body(_rows(0, False), "JSON"))
        cases = ("CSV", False), ("JSON", False), ("JSON", True)
        rows = [_measure(service, *each) for each in cases]
    return table(["Records", "A second", "Another stream's median wait", "Its longest"], rows)
