"""What the processes of a running service use."""

from collections import Counter

import psutil
from redis import Redis

from tests.support.running import Running

ROLES = ("api", "detect", "refit", "store")


def processes_of(service: Running, redis: Redis | None) -> dict[str, psutil.Process]:
    found = {line.split()[-1]: pid for pid, line in service.descendants().items()}
    found |= {"store": redis.info("server")["process_id"]} if redis else {}
    return {role: psutil.Process(found[role]) for role in ROLES if role in found}


def processor_seconds(processes: dict[str, psutil.Process]) -> Counter[str]:
    """The store's include those of the children that rewrite its log."""
    return Counter({role: sum(each.cpu_times()[:4]) for role, each in processes.items()})


def resident_bytes(processes: dict[str, psutil.Process]) -> dict[str, int]:
    return {role: each.memory_info().rss for role, each in processes.items()}
