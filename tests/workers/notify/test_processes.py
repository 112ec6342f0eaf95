"""Real `serve` processes, with the recipes of the docs."""

import asyncio
import os
import signal
import threading
import time
from contextlib import ExitStack
from pathlib import Path

import psutil
from redis import Redis

from tests.support.deployments import HOST, free_port
from tests.support.docs import blocks
from tests.support.prometheus import alertmanager
from tests.support.receivers import (
    ALERTMANAGER_RECIPE,
    SECRET,
    SLACK_RECIPE,
    WEBHOOK_RECIPE,
    changes_in,
    firing,
    inbox,
    publish,
    resolved,
)
from tests.support.running import eventually, run_tocsin, running_service
from tests.support.timeline import poisson
from tocsin.store.alarms.deliveries import Deliveries
from tocsin.store.redis.connection import connect

ENVIRONMENT = os.environ | {"WEBHOOK_SECRET": SECRET}
SHOP = {"labels": {"team": "shop"}, "direction": "down"}


def on_store(url, action):
    async def run():
        async with connect(url, 2) as connection:
            return await action(connection)

    return asyncio.run(run())


def totals(url):
    return on_store(url, lambda connection: Deliveries(connection).totals())


def webhook_config(folder, url, more=""):
    file = folder / "tocsin.yaml"
    file.write_text(WEBHOOK_RECIPE.replace("https://tickets.example.com", url) + more)
    return file


def notifier(url, config):
    arguments = "--role", "notify", "--redis-url", url, "--config", config
    return running_service(*arguments, listens=False, env=ENVIRONMENT)


def verified(request):
    names = {"secret": SECRET, "body": request.body, "headers": request.headers}
    exec(blocks("notifications.md", "python")[0], names)
    return names["message"]


def test_a_live_alarm_reaches_each_kind_of_receiver_and_a_backfilled_one_none(tmp_path):
    with ExitStack() as stack:
        peer, hook, chat = map(stack.enter_context, (alertmanager(), inbox(), inbox()))
        (tmp_path / "slack-url").write_text(f"{chat.url}/services/T0/B0/key\n")
        recipes = ALERTMANAGER_RECIPE + (WEBHOOK_RECIPE + SLACK_RECIPE).replace("receivers:\n", "")
        (tmp_path / "tocsin.yaml").write_text(
            recipes.replace("http://localhost:9093", peer.url).replace(
                "https://tickets.example.com", hook.url
            )
        )
        arguments = "--data-dir", tmp_path / "data", "--config", tmp_path / "tocsin.yaml"
        service = stack.enter_context(running_service(*arguments, env=ENVIRONMENT))
        counts, live = [*poisson(100, 150).tolist(), *[5] * 10], "shop/<!channel>"
        now = int(time.time()) // 60 * 60 + 60
        for name, end in (("shop/old", now - 30 * 86_400), (live, now)):
            service.put(name, interval="1m", labels={"team": "shop"})
            service.post({"stream": name, "time": end - 60 * len(counts), "series": counts})
        service.post({"stream": "shop/old", "time": now - 30 * 86_400, "series": [100] * 20})
        # As it was announced. Reading it now would give its present size.
        [alarm] = [each for each in service.events()["events"] if each["stream"] == live]
        link = f"https://tocsin.example.com/#/alarms/{alarm['id']}"
        assert service.alarms(stream="shop/old", state="resolved")

        [alert] = eventually(peer.alerts)
        assert alert["generatorURL"] == link
        assert alert["annotations"]["summary"] == alarm["summary"]
        assert alert["labels"] == {
            "alertname": "TocsinAlarm",
            "stream": live,
            "detector": "mmpp",
            "direction": "down",
            "team": "shop",
        }

        assert service.http.delete("/v1/streams/shop%2F%3C!channel%3E").is_success
        eventually(lambda: not peer.alerts())
        first, last = map(verified, hook.wait_for(2))
        assert first == {
            "type": "alarm.firing",
            "timestamp": alarm["raised"],
            "url": link,
            "data": alarm,
        }
        assert (last["type"], last["data"]["id"]) == ("alarm.resolved", alarm["id"])
        first, last = (each.json["text"].splitlines() for each in chat.wait_for(2))
        assert (first[0], first[-1]) == ("Firing: shop/&lt;!channel&gt; (down)", link)
        assert last[0].startswith("Resolved: ")


def test_a_killed_worker_loses_nothing_and_another_takes_over(redis_url, tmp_path):
    alarms, killed = [firing(f"s{number}", **SHOP) for number in range(30)], threading.Event()
    with ExitStack() as stack:
        hook = stack.enter_context(inbox())
        hook.answer = lambda _: 204 if len(hook.requests) <= 20 or killed.is_set() else hang()

        def hang():
            killed.wait(200)
            return 500

        config = webhook_config(tmp_path, hook.url)
        first = stack.enter_context(notifier(redis_url, config))
        first.wait_for_output("running the notify role")
        on_store(redis_url, lambda store: publish(store, *alarms, *map(resolved, alarms[:15])))
        eventually(lambda: len(hook.requests) > 20)
        stack.enter_context(notifier(redis_url, config))
        for process in (*first.descendants(), first.process.pid):
            os.kill(process, signal.SIGKILL)
        killed.set()
        on_store(redis_url, lambda store: publish(store, *map(resolved, alarms[15:])))
        eventually(lambda: totals(redis_url)["tickets"]["delivered"] == 60)
    changes = changes_in(hook.taken)
    for alarm in alarms:
        states = [state for stream, state in changes if stream == alarm.stream]
        assert states in (["firing", "resolved"], ["firing", "firing", "resolved"])
    assert len({each.headers["webhook-id"] for each in hook.requests}) == 60


def test_a_worker_is_light_and_keeps_its_secrets(redis_url, tmp_path):
    url = f"http://ana:hunter2@{HOST}:{free_port()}/hunter2?key=hunter2"
    more = "    headers: {X-Key: hunter2}\nrules: [{settings: {detector: mmpp}}]\n"
    with notifier(redis_url, webhook_config(tmp_path, url, more)) as worker:
        worker.wait_for_output("running the notify role")
        on_store(redis_url, lambda store: publish(store, firing("a", **SHOP)))
        worker.wait_for_output("tickets failed: Connection refused; 1 queued")
        [child] = map(psutil.Process, worker.descendants())
        libraries = {Path(each.path).name for each in child.memory_maps()}
        assert not [name for name in libraries if "llvmlite" in name]
        assert [name for name in libraries if "pydantic_core" in name]
        said = worker.output + str(child.cmdline())
    with Redis.from_url(redis_url) as redis:
        stored = str([redis.hgetall(key) for key in redis.scan_iter(_type="hash")])
    assert "90 more" in stored
    for secret in ("hunter2", SECRET[6:]):
        assert secret not in said + stored


def test_the_role_needs_receivers(redis_url):
    result = run_tocsin("serve", "--role", "notify", "--redis-url", redis_url)
    assert result.returncode
    assert "needs a --config file that lists receivers" in result.stderr


def test_the_whole_service_has_no_notify_process_without_receivers(service):
    roles = {
        line.split()[-1] for line in service.descendants().values() if "runtime.process" in line
    }
    assert roles == {"api", "detect", "refit"}


def test_a_silence_mutes_until_it_ends(redis_url, tmp_path):
    muted, other = firing("muted", **SHOP), firing("other", **SHOP)
    with (
        inbox() as hook,
        notifier(redis_url, webhook_config(tmp_path, hook.url)) as worker,
        running_service("--role", "api", "--redis-url", redis_url) as api,
    ):
        worker.wait_for_output("notify role")
        asked = {"labels": {"stream": "mu*", "team": "shop"}, "duration": "1h"}
        silence = api.http.post("/v1/silences", json=asked).json()
        on_store(redis_url, lambda connection: publish(connection, muted, other))
        eventually(lambda: totals(redis_url)["tickets"]["delivered"])
        assert [each.json["data"]["stream"] for each in hook.wait_for(1)] == ["other"]
        api.http.delete(f"/v1/silences/{silence['id']}")
        assert hook.wait_for(2)[1].json["data"]["stream"] == "muted"
