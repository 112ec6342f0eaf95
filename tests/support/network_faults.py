"""The workload while nftables cuts a primary off, in a network namespace made for that."""

import json
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.support import deployments
from tests.support.disk_faults import send
from tests.support.docs import ROOT
from tests.support.running import eventually, running_service
from tests.support.workload import requests_of, run_workload
from tocsin.store.redis.lease import LEASE_SECONDS

KINDS = ("sentinel", "cluster")


def through_a_partition(folder, kind, count, seed):
    ip, name = deployments.program("ip"), f"tocsin-{os.getpid()}"
    deployments.program("nft")
    if subprocess.run([ip, "netns", "add", name]).returncode:
        pytest.skip("a network namespace cannot be made here")
    try:
        subprocess.run([ip, "-n", name, "link", "set", "lo", "up"], check=True)
        inner = [sys.executable, "-m", __name__, folder, kind, str(count), str(seed)]
        subprocess.run([ip, "netns", "exec", name, *inner], check=True, cwd=ROOT, timeout=600)
    finally:
        subprocess.run([ip, "netns", "delete", name], check=True)
    return json.loads((folder / "outcome.json").read_text())


@contextmanager
def _cut_off(port):
    drops = f"tcp dport {port} drop; tcp sport {port} drop"
    rules = f"table inet cut {{ chain c {{ type filter hook input priority 0; {drops}; }}; }}"
    subprocess.run(["nft", "-f", "-"], input=rules, text=True, check=True)
    try:
        yield
    finally:
        subprocess.run(["nft", "delete", "table", "inet", "cut"], check=True)


def _run(folder, kind, requests):
    """Sentinels fail over. A Cluster's own bus stays up, so only its clients lose the primary."""

    def drive(sender):
        send(sender, requests, 0, len(requests) // 2)
        with ThreadPoolExecutor(1) as background:
            sending = background.submit(send, sender, requests, len(requests) // 2)
            time.sleep(0.02)
            with _cut_off(store.nodes[0].port):
                time.sleep(LEASE_SECONDS + 4)
                assert not sending.done()
                eventually(lambda: kind == "cluster" or store.nodes[1].is_primary)
            sending.result()

    (folder / "tocsin.yaml").write_text(f"min_replicas: {int(kind == 'sentinel')}")
    start = deployments.cluster if kind == "cluster" else deployments.behind_sentinels
    with (
        start(folder, deployments.Security(folder)) as store,
        running_service("--redis-url", store.url, "--config", folder / "tocsin.yaml") as service,
    ):
        return run_workload(service, drive)


if __name__ == "__main__":
    namespace = subprocess.check_output(["ip", "netns", "identify"], text=True)
    assert namespace.startswith("tocsin-"), "it runs only in a namespace of its own"
    folder, kind, count, seed = sys.argv[1:]
    outcome = _run(Path(folder), kind, requests_of(int(count), int(seed)))
    Path(folder, "outcome.json").write_text(json.dumps(outcome))
