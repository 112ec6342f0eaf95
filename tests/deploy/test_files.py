"""What can be checked with no Docker engine, Kubernetes or Grafana."""

import json
import os
import re
import shutil
import subprocess
import sys
import time
import tomllib
from pathlib import Path
from typing import get_args

import pytest
import yaml

from tests.support import deploy_files as files
from tests.support.deploy_files import COMPOSE, DASHBOARDS, DEPLOY, MANIFESTS, ROOT
from tests.support.deployments import free_port, program
from tocsin.runtime.assignment import Role
from tocsin.runtime.config_file import load_config
from tocsin.store.redis.address import parse_address

RESOURCES = {
    (resource["kind"], resource["metadata"]["name"]): resource
    for path in MANIFESTS
    for resource in yaml.safe_load_all(path.read_text())
}


def run(name, *arguments, **options):
    command = shutil.which(name, path=Path(sys.executable).parent) or program(name)
    return subprocess.run([command, *arguments], capture_output=True, text=True, **options)


@pytest.mark.parametrize(
    "command",
    [
        ["hadolint", "--failure-threshold", "style", "Dockerfile"],
        ["check-jsonschema", "--builtin-schema", "vendor.compose-spec", "docker-compose.yml"],
        ["kubernetes-validate", "--strict", *MANIFESTS],
        ["promtool", "test", "rules", "deploy/prometheus/alerts_test.yml"],
        ["amtool", "check-config", "deploy/alertmanager.yml"],
    ],
    ids=lambda command: command[0],
)
def test_the_checkers_pass(command):
    result = run(*command, cwd=ROOT)
    assert result.returncode == 0, result.stdout + result.stderr
    assert "WARN" not in result.stdout  # as for a kind that has no schema


def test_every_alert_is_seen_to_fire_and_is_documented():
    [group] = yaml.safe_load((DEPLOY / "prometheus/alerts.yml").read_text())["groups"]
    tests = yaml.safe_load((DEPLOY / "prometheus/alerts_test.yml").read_text())["tests"]
    fired = {x["alertname"] for test in tests for x in test["alert_rule_test"] if "exp_alerts" in x}
    documented = re.findall(r"^\| `(Tocsin\w+)`", (ROOT / "docs/metrics.md").read_text(), re.M)
    assert {rule["alert"] for rule in group["rules"]} == fired == set(documented)


def test_the_build_context_holds_what_the_image_needs():
    lines = (ROOT / ".dockerignore").read_text().splitlines()
    admitted = {line[1:] for line in lines if line.startswith("!")}
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    packages = project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    copied = [line.split()[0] for line in files.instructions("COPY") if line[0] not in ".-"]
    needed = {"pyproject.toml", "constraints.txt", project["project"]["readme"], *copied}
    assert needed | {package.partition("/")[0] for package in packages} <= admitted
    assert all((ROOT / path).exists() for path in admitted)


def test_the_image_can_warm_its_cache_and_does_not_run_as_root():
    [warming] = [json.loads(line) for line in files.instructions("RUN") if line[0] == "["]
    exec(warming[-1], {})
    assert re.fullmatch(r"[1-9]\d*:\d+", files.instructions("USER")[-1])  # as runAsNonRoot needs


def test_the_probe_fails_without_a_recent_sign_of_life(tmp_path):
    def complaint(role):
        given = {"TOCSIN_ROLE": role, "TOCSIN_PORT": str(free_port())}
        given["TOCSIN_HEARTBEAT_FILE"] = str(tmp_path / "heartbeat")
        result = run(sys.executable, DEPLOY / "probe.py", env=given)
        assert result.returncode == bool(result.stderr)
        return result.stderr

    assert "No such file" in complaint("detect")
    (tmp_path / "heartbeat").touch()
    assert complaint("detect") == ""
    assert "refused" in complaint("api")
    os.utime(tmp_path / "heartbeat", (time.time() - 60,) * 2)
    assert "last heartbeat" in complaint("detect")


def test_compose_publishes_on_loopback_only():
    ports = [port for service in COMPOSE["services"].values() for port in service.get("ports", [])]
    assert {port.split(":")[0] for port in ports} == {"127.0.0.1"}


def test_grafana_is_given_prometheus_and_the_dashboards(tmp_path):
    grafana = COMPOSE["services"]["grafana"]
    mounts = {x.split(":")[1]: ROOT / x.split(":")[0] for x in grafana["volumes"]}

    def provisioned(kind):
        [path] = mounts[f"/etc/grafana/provisioning/{kind}"].iterdir()
        return yaml.safe_load(path.read_text())

    [source], [provider] = (
        provisioned("datasources")["datasources"],
        provisioned("dashboards")["providers"],
    )
    assert (source["type"], source["url"]) == ("prometheus", "http://prometheus:9090")
    assert len(list(mounts[provider["options"]["path"]].glob("*.json"))) == len(DASHBOARDS) == 2
    home = Path(grafana["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"])
    assert (mounts[str(home.parent)] / home.name).is_file()
    used = re.findall(r"\$\{(\w+)", json.dumps(COMPOSE))
    assert set(used) == files.secrets_from_the_docs(".env", tmp_path).keys()


@pytest.mark.parametrize("dashboard", DASHBOARDS, ids=lambda dashboard: dashboard["uid"])
def test_panels_do_not_overlap_and_style_their_own_series(dashboard):
    cells = []
    for panel in dashboard["panels"]:
        x, y, width, height = map(panel["gridPos"].get, "xywh")
        cells += [(x + right, y + down) for right in range(width) for down in range(height)]
        styled = {each["matcher"]["options"] for each in panel["fieldConfig"]["overrides"]}
        assert styled <= {target["legendFormat"] for target in panel["targets"]}
    assert (len(set(cells)), max(cells)[0]) == (len(cells), 23)


@pytest.mark.parametrize("role", get_args(Role))
def test_kubernetes_gives_each_role_its_config_secrets_and_probes(role, tmp_path, monkeypatch):
    pod = RESOURCES["Deployment", f"tocsin-{role}"]["spec"]["template"]["spec"]
    [container] = pod["containers"]
    given = files.secrets_from_the_docs("tocsin.env", tmp_path)
    given |= {each["name"]: each["value"] for each in container["env"]}
    for name, value in given.items():
        monkeypatch.setenv(name, value)
    assert (given["TOCSIN_ROLE"], pod["enableServiceLinks"]) == (role, False)

    volumes = {volume["name"]: volume for volume in pod["volumes"]}
    mounts = {Path(each["mountPath"]): volumes[each["name"]] for each in container["volumeMounts"]}
    path = Path(given["TOCSIN_CONFIG"])
    data = RESOURCES["ConfigMap", mounts[path.parent]["configMap"]["name"]]["data"]
    (tmp_path / path.name).write_text(data[path.name])
    config = load_config(tmp_path / path.name, given["TOCSIN_TOKEN"])
    assert (len(config.tokens), len(config.receivers)) == (2, 1)
    for written in ("NUMBA_CACHE_DIR", "TOCSIN_HEARTBEAT_FILE"):
        assert "emptyDir" in mounts[Path((files.image_environment() | given)[written]).parent]

    store = parse_address(given["TOCSIN_REDIS_URL"])
    [port] = RESOURCES["Service", store.hosts[0]["host"]]["spec"]["ports"]
    assert (store.hosts[0]["port"], store.login["password"]) == (
        port["port"],
        given["REDIS_PASSWORD"],
    )

    for probe in map(container.get, ("startupProbe", "livenessProbe")):
        if role == "api":
            assert probe["httpGet"]["path"] == "/healthz"
        else:
            assert probe["exec"]["command"] == files.image_health_check()


def test_each_kubernetes_service_selects_one_workload_and_its_port():
    pods = [
        each["spec"]["template"]
        for each in RESOURCES.values()
        if "template" in each.get("spec", {})
    ]
    for name in ("tocsin", "tocsin-redis"):
        service = RESOURCES["Service", name]["spec"]
        [pod] = [x for x in pods if service["selector"].items() <= x["metadata"]["labels"].items()]
        [port] = pod["spec"]["containers"][0]["ports"]
        assert service["ports"][0]["targetPort"] == port["name"]


def test_compose_needs_nothing_before_it(tmp_path):
    command = [program("docker-compose"), "-f", ROOT / "docker-compose.yml", "--profile", "demo"]
    options = {"env": {"HOME": str(tmp_path)}, "capture_output": True, "text": True}
    result = subprocess.run([*command, "--env-file", "/dev/null", "config"], **options)
    assert (result.returncode, result.stderr) == (0, "")
    services = yaml.safe_load(result.stdout)["services"]
    assert services.keys() == COMPOSE["services"].keys()
    assert {x["host_ip"] for each in services.values() for x in each.get("ports", ())} == {
        "127.0.0.1"
    }
