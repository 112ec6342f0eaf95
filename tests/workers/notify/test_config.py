import pytest

from tests.support.receivers import SECRET, firing
from tocsin.domain.alerting.deliveries import labels_of
from tocsin.domain.config.receivers import Receiver
from tocsin.domain.errors import InputError
from tocsin.runtime.config_file import load_config

SLACK = "slack: {url: 'http://localhost/hunter2'}"


def loaded(folder, text):
    (folder / "tocsin.yaml").write_text(text)
    return load_config(folder / "tocsin.yaml")


@pytest.mark.parametrize(
    ("receiver", "cause"),
    [
        ("name: a", "exactly one of"),
        (f"name: a, {SLACK}, alertmanager: {{urls: 'http://localhost'}}", "exactly one of"),
        (f"name: 'a b', {SLACK}", "name: a name is"),
        (f"name: a, {SLACK}}}, {{name: a, {SLACK}", "two receivers are named a"),
        ("name: a, slack: 'http://localhost/hunter2'", "slack: Input should be"),
        ("name: a, slack: {url: 'localhost/hunter2'}", "slack.url: a URL is"),
        ("name: a, slack: {url: 'ftp://localhost/hunter2'}", "slack.url: a URL is"),
        ("name: a, slack: {url: 'http://localhost:hunter2/'}", "slack.url: a URL is"),
        ("name: a, slack: {url: 'http://[hunter2]/'}", "slack.url: a URL is"),
        ('name: a, slack: {url: "http://localhost/hunter2\\n"}', "slack.url: a URL is"),
        ("name: a, alertmanager: {urls: []}", "at least 1"),
        ("name: a, alertmanager: {urls: 'http://localhost?hunter2'}", "no ?"),
        ("name: a, alertmanager: {urls: 'http://localhost', resend_interval: 0s}", "a second"),
        ("name: a, webhook: {url: 'http://localhost'}", "secret: Field required"),
        ("name: a, webhook: {url: 'http://localhost', secret: whsec_hunter2}", "24 to 64 bytes"),
        (f"name: a, {SLACK}, headers: {{'Bearer hunter2': x}}", "a header's name"),
        (f'name: a, {SLACK}, headers: {{X-Key: "hunter2\\n"}}', "X-Key must be one line"),
        (f"name: a, {SLACK}, headers: {{Content-Length: '1'}}", "sets Content-Length itself"),
        (f"name: a, {SLACK}, match: {{team: []}}", "at least 1"),
        (f"name: a, {SLACK}, matches: {{}}", "unknown key"),
    ],
)
def test_a_mistake_is_named_and_no_secret_is(tmp_path, receiver, cause):
    with pytest.raises(InputError) as refusal:
        loaded(tmp_path, f"receivers: [{{{receiver}}}]")
    assert cause in str(refusal.value)
    assert "hunter2" not in str(refusal.value)


def test_the_link_holds_no_password(tmp_path):
    with pytest.raises(InputError, match="no user or password"):
        loaded(tmp_path, "external_url: https://ana:hunter2@localhost")


def test_a_printed_config_shows_no_secret(tmp_path):
    hook = f"webhook: {{url: 'http://localhost/hunter2', secret: '{SECRET}'}}"
    config = loaded(tmp_path, f"receivers: [{{name: a, {hook}, headers: {{X-Key: hunter2}}}}]")
    assert config.receivers[0].webhook.secret == [SECRET]
    assert "hunter2" not in repr(config)
    assert SECRET not in repr(config)


@pytest.mark.parametrize(
    ("match", "wanted"),
    [
        ({}, True),
        ({"stream": "shop/*", "detector": "mmpp", "team": "s?op"}, True),
        ({"stream": "shop/*", "team": "mail"}, False),
        ({"direction": ["down", "up"]}, True),
        ({"direction": "receive"}, False),
        ({"exported_direction": "receive"}, True),
        ({"region": "*"}, False),
    ],
)
def test_routing(match, wanted):
    receiver = Receiver(name="a", slack={"url": "http://localhost"}, match=match)
    alarm = firing("shop/carts", labels={"team": "shop", "direction": "receive"})
    assert receiver.wants(labels_of(alarm)) == wanted
