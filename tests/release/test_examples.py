"""The Python examples in the docs of each release still run, and give what those docs said."""

import re
import subprocess
import sys
from itertools import count
from select import select

import pytest

from tests.release.fixture_files import FIXTURES
from tests.support.running import eventually
from tocsin_detectors.scann import Scann

EXAMPLES = {
    code: page
    for file in sorted(FIXTURES.glob("examples-*"))
    for page, code in re.findall(r"## (\S+)\n\n```python\n(.*?)```", file.read_text(), re.S)
}
FIRST_RELEASE = (FIXTURES / "examples-0.1.0.txt").read_text()
OF_THE_LIBRARY = [code for code in EXAMPLES if "tocsin_detectors" in code]
OF_THE_CLIENT = [code for code in EXAMPLES if "tocsin.Client" in code]
# By page, what the names in the first release's examples hold.
RESULTS = {
    "gamma": "abs(fitted.m - 2) < 0.2 and len(verdicts) == len(counts)",
    "mmpp": """(
        {"expected", "lower", "upper", "score", "signal"} <= set(live.dtype.names)
        and abs(live["expected"].mean() - 20) < 2
        and len(smoothed) == len(flags) == len(counts)
    )""",
    "mzip_sbm": "'h2' in judged.explanations[55].summary",
    "network_rate": "len(nearest) == len(rates) == 6 and 0 <= direct.p_value <= 1",
    "scann": "found.score.argmax() == 7",
}


@pytest.mark.parametrize("code", OF_THE_LIBRARY, ids=EXAMPLES.get)
def test_an_example_of_the_library(code):
    names = {}
    exec(code, names)
    assert code not in FIRST_RELEASE or eval(RESULTS[EXAMPLES[code]], names)


def test_scann_gives_a_p_value_and_gamma_with_each_verdict():
    """The docs say so beside the example, which does not show it."""
    assert {"p_value", "gamma"} <= set(Scann.verdict.names)


@pytest.mark.parametrize("code", [x for x in OF_THE_CLIENT if "follow" not in x], ids=EXAMPLES.get)
def test_an_example_that_sends(service, client_environment, code):
    before = service.metric("observations_accepted_total")
    program = code.replace("http://localhost:8000", service.url)
    subprocess.run([sys.executable, "-c", program], env=client_environment, check=True, timeout=200)
    assert service.metric("observations_accepted_total") > before


@pytest.mark.parametrize("code", [x for x in OF_THE_CLIENT if "follow" in x], ids=EXAMPLES.get)
def test_an_example_that_follows(service, client_environment, name, code):
    program = "import tocsin\n" + code.replace("http://localhost:8000", service.url)
    command, numbers = [sys.executable, "-uc", program], count()

    def has_printed():
        """It skips the past, and nothing shows when it has begun, so alarms keep coming."""
        service.put(stream := f"{name} {next(numbers)}", interval="1h")
        service.post([{"stream": stream, "time": 0, "series": [20, 25, 18] * 20 + [900] * 5}])
        return select([follower.stdout], [], [], 1)[0]

    with subprocess.Popen(command, env=client_environment, stdout=subprocess.PIPE) as follower:
        try:
            eventually(has_printed)
            assert re.match(
                rf"{re.escape(name)} \d+ firing \w", follower.stdout.readline().decode()
            )
        finally:
            follower.kill()
