"""The system's Redis on loopback: one server, replicas behind Sentinels, or a Cluster."""

import random
import shutil
import socket
import subprocess
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from urllib.parse import quote, urlencode

import pytest
import redis
import trustme
from redis.backoff import NoBackoff
from redis.retry import Retry

from tests.support.running import eventually

HOST = "127.0.0.1"
PASSWORD, SENTINEL_PASSWORD = "open/sesame@1", "watchword"
SLOTS = 16384


def program(name):
    return shutil.which(name) or pytest.skip(f"{name} is not installed")


def free_port():
    """Below the range of outgoing connections, which could take it while its server restarts."""
    while True:
        with suppress(OSError), socket.socket() as probe:
            probe.bind((HOST, random.SystemRandom().randrange(15_000, 32_000)))
            return probe.getsockname()[1]


class Security:
    """A password, and certificates for both ends."""

    def __init__(self, folder):
        authority = trustme.CA()
        self.authority, self.identity = str(folder / "ca.pem"), str(folder / "identity.pem")
        authority.cert_pem.write_to_path(self.authority)
        authority.issue_cert(HOST).private_key_and_cert_chain_pem.write_to_path(self.identity)
        self.for_clients = {"ssl_ca_certs": self.authority, "ssl_certfile": self.identity}

    def for_server(self, port):
        files = {"ca-cert": self.authority, "cert": self.identity, "key": self.identity}
        return [
            *("port 0", f"tls-port {port}", "tls-replication yes", "tls-cluster yes"),
            *(f'tls-{what}-file "{path}"' for what, path in files.items()),
        ]


class Node:
    def __init__(self, folder, settings, security=None, command="redis-server"):
        self.port, self._command, self.process = free_port(), program(command), None
        self._file = folder / str(self.port) / "redis.conf"
        self._file.parent.mkdir()
        password = SENTINEL_PASSWORD if command == "redis-sentinel" else PASSWORD
        lines = [f"bind {HOST}", f"port {self.port}", "logfile log", *settings]
        if security:
            lines += [*security.for_server(self.port), f'requirepass "{password}"']
        self._file.write_text("\n".join(lines))
        login = {"ssl": True, "password": password, **security.for_clients} if security else {}
        self.client = redis.Redis(
            HOST, self.port, protocol=2, socket_timeout=20, retry=Retry(NoBackoff(), 0), **login
        )

    def __enter__(self):
        self.process = subprocess.Popen([self._command, self._file], cwd=self._file.parent)

        def answers():
            assert self.process.poll() is None, (self._file.parent / "log").read_text()
            with suppress(redis.RedisError):
                return self.client.ping()

        eventually(answers)
        return self

    def __exit__(self, *_):
        self.client.close()
        self.process.kill()
        self.process.wait()

    start, kill = __enter__, __exit__

    @property
    def replication(self):
        def facts():
            with suppress(redis.ConnectionError):  # A change of role drops the clients.
                return self.client.info("replication")

        return eventually(facts)

    @property
    def is_primary(self):
        return self.process.poll() is None and self.replication["role"] == "master"

    @property
    def is_in_step(self):
        return self.replication.get("master_link_status") == "up"

    def cluster(self, *arguments):
        return self.client.execute_command("CLUSTER", *arguments)


@dataclass
class Deployment:
    url: str
    nodes: list
    sentinels: list = field(default_factory=list)


def _durable(security):
    return [
        *("appendonly yes", "appendfsync always", 'save ""', "repl-diskless-sync-delay 0"),
        *([f'masterauth "{PASSWORD}"'] if security else []),
    ]


def _url(nodes, security, kind="", path="", **query):
    hosts = ",".join(f"{HOST}:{node.port}" for node in nodes)
    if not security:
        return f"redis{kind}://{hosts}{path}"
    query = urlencode(security.for_clients | query)
    return f"rediss{kind}://:{quote(PASSWORD, safe='')}@{hosts}{path}?{query}"


@contextmanager
def single(folder, *settings, security=None):
    with Node(folder, [*_durable(security), *settings], security) as node:
        yield Deployment(_url([node], security), [node])


@contextmanager
def behind_sentinels(folder, security):
    """A primary, a replica and three Sentinels."""
    with ExitStack() as stack:
        primary = stack.enter_context(Node(folder, _durable(security), security))
        following = [*_durable(security), f"replicaof {HOST} {primary.port}"]
        replica = stack.enter_context(Node(folder, following, security))
        eventually(lambda: replica.is_in_step)
        watching = [
            f"sentinel monitor main {HOST} {primary.port} 2",
            f'sentinel auth-pass main "{PASSWORD}"',
            "sentinel down-after-milliseconds main 2000",
            "sentinel failover-timeout main 5000",
        ]
        sentinels = [
            stack.enter_context(Node(folder, watching, security, "redis-sentinel"))
            for _ in range(3)
        ]

        def knows_everyone(sentinel):
            facts = sentinel.client.sentinel_master("main")
            return (facts["num-slaves"], facts["num-other-sentinels"]) == (1, 2)

        eventually(lambda: all(map(knows_everyone, sentinels)))
        url = _url(sentinels, security, "+sentinel", "/main", sentinel_password=SENTINEL_PASSWORD)
        yield Deployment(url, [primary, replica], sentinels)


@contextmanager
def cluster(folder, security=None, replicas=0):
    """Three primaries, each with that many replicas."""
    with ExitStack() as stack:
        buses = [free_port() for _ in range(3 * (1 + replicas))]
        common = [*_durable(security), "cluster-enabled yes", "cluster-node-timeout 3000"]
        common += ["cluster-replica-validity-factor 0", "cluster-allow-replica-migration no"]
        nodes = [
            stack.enter_context(Node(folder, [*common, f"cluster-port {bus}"], security))
            for bus in buses
        ]
        for at, node in enumerate(nodes[:3]):
            node.cluster("ADDSLOTSRANGE", at * SLOTS // 3, (at + 1) * SLOTS // 3 - 1)
        for at, (node, bus) in enumerate(zip(nodes, buses, strict=True)):
            node.cluster("SET-CONFIG-EPOCH", at + 1)
            for other in nodes[:at]:
                other.cluster("MEET", HOST, node.port, bus)

        def sees_all(node):
            healthy = b"cluster_state:ok" in node.cluster("INFO")
            return healthy and node.cluster("NODES").count(b"master") == len(nodes)

        eventually(lambda: all(map(sees_all, nodes)))
        for at, node in enumerate(nodes[3:]):
            node.cluster("REPLICATE", nodes[at % 3].cluster("MYID"))
        eventually(lambda: all(node.is_in_step for node in nodes[3:]))
        eventually(lambda: all(x.cluster("NODES").count(b"slave") == 3 * replicas for x in nodes))
        yield Deployment(_url(nodes[:3], security), nodes)
