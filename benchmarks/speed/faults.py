"""The long fault run, the time to take over from a dead worker, and memory under refused floods."""

import gzip
import json
import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil
from redis import Redis

from benchmarks.running import table
from tests.support import disk_faults, network_faults
from tests.support.fault_injection import run_with_faults, undisturbed
from tests.support.running import eventually, running_service
from tests.support.workload import requests_of
from tocsin.store.keys import WORKERS
from tocsin.store.redis.embedded import embedded_server

_FAULTS, _SEED, _TAKEOVERS, _STREAMS, _FLOODS = 200, 7, 5, 2000, 30
_MACHINE_REQUESTS = 100


def faults(folder: Path) -> Iterator[str]:
    expected, outcome, mayhem = run_with_faults(folder, _FAULTS, _SEED)
    yield table(["Fault", "Times"], sorted(mayhem.dealt.items()))
    yield table(["Setback that the sender retried", "Times"], sorted(mayhem.setbacks.items()))
    totals = expected["totals"]
    yield table(
        ["Total", "Undisturbed", "With faults"],
        [[x, totals[x], outcome["totals"][x]] for x in totals],
    )
    yield table(
        ["Compared", "Equal"], [[name, outcome[name] == expected[name]] for name in expected]
    )


def machine_faults(folder: Path) -> Iterator[str]:
    """As root: it mounts a small disk, and makes a network namespace."""

    def fresh(name: str) -> Path:
        (folder / name).mkdir(parents=True)
        return folder / name

    requests = requests_of(_MACHINE_REQUESTS, _SEED)
    outcomes = {"a full disk": disk_faults.through_a_full_disk(fresh("full"), requests)}
    for damage in (disk_faults.add_zeros, disk_faults.cut_to_half):
        name = damage.__name__
        outcomes[f"log: {name}"] = disk_faults.through_a_damaged_log(fresh(name), requests, damage)[
            0
        ]
    for kind in network_faults.KINDS:
        outcome = network_faults.through_a_partition(fresh(kind), kind, _MACHINE_REQUESTS, _SEED)
        outcomes[f"partition: {kind}"] = outcome
    expected = undisturbed(folder, requests)
    yield table(["Fault", "Equal"], [[name, each == expected] for name, each in outcomes.items()])


def takeover(folder: Path) -> Iterator[str]:
    """From the kill of one of two workers until a request for every partition is scored."""
    seconds = []
    with (
        embedded_server(folder) as store,
        Redis.from_url(store.url) as redis,
        running_service("--redis-url", store.url) as service,
    ):

        def send(minute: int) -> None:
            time = 1_767_571_200 + 60 * minute
            service.post([{"stream": f"s{n}", "time": time, "count": 5} for n in range(_STREAMS)])

        for trial in range(_TAKEOVERS):
            with running_service(
                "--role", "detect", "--redis-url", store.url, listens=False
            ) as other:
                eventually(lambda: redis.zcard(WORKERS) == 2)
                time.sleep(3)
                send(2 * trial)
                other.process.kill()
                killed = time.monotonic()
                time.sleep(0.2)
                send(2 * trial + 1)
                seconds.append(time.monotonic() - killed)
    yield table(
        ["Takeovers", "Fastest", "Slowest"],
        [[len(seconds), f"{min(seconds):.1f} s", f"{max(seconds):.1f} s"]],
    )


def floods(folder: Path) -> Iterator[str]:
    """The API process's memory after the third and after the last of many refused requests."""
    folder.mkdir()
    (folder / "tocsin.yaml").write_text("max_streams: 1000")
    bomb = gzip.compress(b" " * (1 << 30), 1)
    kinds = {
        "100,000 new names": lambda n: json.dumps(
            [{"stream": f"{n} {at}", "count": 1} for at in range(100_000)]
        ),
        "1 GiB of gzip": lambda n: bomb,
        "5 million numbers": lambda n: '{"stream": "a", "series": [' + "1," * 5_000_000 + "1]}",
        "10 million brackets": lambda n: "[" * 10_000_000,
    }
    rows = []
    with running_service("--config", "tocsin.yaml", cwd=folder) as service:
        [api] = [
            psutil.Process(x) for x, line in service.descendants().items() if line.endswith(" api")
        ]
        for kind, body_of in kinds.items():
            sizes, statuses = [], set()
            for number in range(_FLOODS):
                statuses.add(
                    service.http.post("/v1/observations", content=body_of(number)).status_code
                )
                sizes.append(f"{api.memory_info().rss >> 20} MiB")
            rows.append([kind, *statuses, sizes[2], sizes[-1]])
    yield table(["Request", "Status", "After 3", f"After {_FLOODS}"], rows)


def main() -> None:
    for measure in (takeover, floods, faults, machine_faults):
        with TemporaryDirectory() as folder:
            print(*measure(Path(folder) / "data"), sep="\n", flush=True)


if __name__ == "__main__":
    main()
