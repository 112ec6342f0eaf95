"""Reads the deployment files, and the recipes for them in the docs."""

import json
import re
import shlex
import subprocess
from pathlib import Path

import yaml

ROOT = Path(__file__).parent.parent.parent
DEPLOY = ROOT / "deploy"
COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
DASHBOARDS = [json.loads(path.read_text()) for path in sorted(DEPLOY.glob("grafana/*/*.json"))]
MANIFESTS = sorted(DEPLOY.glob("kubernetes/*.yaml"))


def instructions(keyword):
    """The arguments of the Dockerfile's instructions of one kind."""
    text = (ROOT / "Dockerfile").read_text().replace("\\\n", "")
    return re.findall(rf"^{keyword} (.*)", text, re.M)


def image_environment():
    pairs = (pair.split("=") for line in instructions("ENV") for pair in shlex.split(line))
    return {name: value for name, value in pairs if name != "PATH"}


def image_health_check():
    return json.loads(instructions("HEALTHCHECK")[0].partition(" CMD ")[2])


def secrets_from_the_docs(file, folder):
    """Runs the block that writes this file of variables, and returns them."""
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / "docs" / "deployment.md").read_text(), re.S)
    [recipe] = [block for block in blocks if f"> {file}\n" in block]
    subprocess.run(["sh", "-ec", recipe], cwd=folder, check=True)
    return dict(line.split("=", 1) for line in (folder / file).read_text().splitlines())
