"""The workload through a full disk and a damaged log, each with the way back that the docs give."""

import json
import os
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import pytest

from tests.support.running import eventually, running_service
from tests.support.workload import STREAMS, Sender, run_workload
from tocsin.client.remote import stream_path


@contextmanager
def small_disk(folder):
    folder.mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=16m", "tmpfs", folder]).returncode:
        pytest.skip("a tmpfs cannot be mounted here")
    try:
        yield folder
    finally:
        subprocess.run(["umount", "-l", folder], check=True)


def fill(disk):
    with suppress(OSError), (disk / "filler").open("wb", buffering=0) as filler:
        for _ in range(5000):
            filler.write(bytes(4096))


def send(sender, requests, first=0, stop=None):
    numbers = range(len(requests))[first:stop]
    for number in numbers:
        sender.send(number, requests[number], wait=number == numbers[-1])


def through_a_full_disk(folder, requests):
    """It fills while `serve` runs, and is still full when `serve` starts again."""
    half, name = len(requests) // 2, next(iter(STREAMS))

    def refuses_and_reads(service):
        def refusal():
            reply = service.http.post("/v1/observations", content=body, headers=key)
            return reply.status_code == 503 and "disk" in reply.text

        service.wait_for_output("the disk that holds the data folder is full")
        eventually(refusal)
        assert Sender(service).call("GET", f"{stream_path(name)}/series").json()["bins"]
        assert Sender(service).call("GET", "/v1/alarms").json()["alarms"]

    def finish(sender):
        with ThreadPoolExecutor(1) as background:
            sending = background.submit(send, sender, requests, half)
            (disk / "filler").unlink()
            sending.result()

    body = json.dumps(requests[half])
    key = {"Idempotency-Key": f"request {half}"}
    with small_disk(folder / "disk") as disk:
        with running_service("--data-dir", disk / "data") as service:
            (sender := Sender(service)).create_streams()
            send(sender, requests, 0, half)
            fill(disk)
            refuses_and_reads(service)
        fill(disk)
        with running_service("--data-dir", disk / "data") as service:
            refuses_and_reads(service)
            return run_workload(service, finish, are_created=True)


def log_in(folder):
    [file] = folder.glob("appendonlydir/*.incr.aof")
    return file


def through_a_damaged_log(folder, requests, damage):
    """Everything is sent again, under the same keys. Also returns what `serve` said."""
    with running_service("--data-dir", folder) as service:
        (sender := Sender(service)).create_streams()
        send(sender, requests, 0, len(requests) // 2)
    damage(log_in(folder))
    with running_service("--data-dir", folder) as service:
        return run_workload(service, lambda sender: send(sender, requests)), service.output


def add_zeros(file):
    os.truncate(file, file.stat().st_size + 4096)


def cut_to_half(file):
    os.truncate(file, file.stat().st_size // 2)
