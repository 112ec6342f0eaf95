"""The page and the report. They are in one file so that they share a service and a browser."""

import json
import re
from urllib.parse import quote

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support.browser import Tab, chromium
from tests.support.networks import network_rows
from tests.support.outages import send_outage, write_outage
from tests.support.running import running_service
from tests.support.timeline import poisson
from tocsin.cli.files.scanning import scan_file
from tocsin.cli.flags import FileFlags
from tocsin.client.remote import stream_path

START = 1_767_571_200  # 5 January 2026
ADMIN, READER = "the-admin-token", "the-reader-token"
AWKWARD = ["</script><script>alert(1)</script><!--", 'a/b {c="d"}', "100%25 #?&+ é/series"]


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@pytest.fixture(scope="module")
def _guarded(browser, tmp_path_factory):
    folder = tmp_path_factory.mktemp("page")
    tokens = [{"token": ADMIN, "scopes": ["admin"]}, {"token": READER, "scopes": ["read"]}]
    (folder / "tocsin.yaml").write_text(json.dumps({"tokens": tokens}))
    with running_service("--config", "tocsin.yaml", cwd=folder) as running:
        running.http.headers["Authorization"] = f"Bearer {ADMIN}"
        yield running


@pytest.fixture
def service(_guarded):
    """With no streams."""
    yield _guarded
    for stream in _guarded.http.get("/v1/streams").json()["streams"]:
        _guarded.http.delete(stream_path(stream["name"]))


@pytest.fixture
def stranger(browser, service):
    """A tab with no token."""
    with browser.new_context(timezone_id="Europe/Paris") as context:
        tab = Tab(context.new_page(), f"{service.url}/")
        yield tab
    tab.check()


@pytest.fixture
def tab(stranger):
    key = "`tocsin token ${location.pathname}`"
    stranger.page.add_init_script(f"sessionStorage.setItem({key}, '{ADMIN}')")
    return stranger


def send(service, name, first, *runs):
    series = [float(count) for run in runs for count in run]
    service.post({"stream": name, "time": START + 60 * first, "series": series})


def fire(service, name, first=0):
    service.put(name, labels={"team": "<b>shop"})
    send(service, name, first, poisson(100, 300), poisson(400, 10))
    [alarm] = service.alarms(stream=name, state="firing")
    return alarm


def stream_route(name):
    return f"#/streams/{quote(name, safe='')}"


def test_the_files_are_guarded_by_a_strict_policy(service):
    reply = service.http.get("/", headers={"Authorization": ""})
    policy = reply.headers["content-security-policy"]
    assert set(re.findall(r"(?<!;) ([^ ;]+)", policy)) == {"'none'", "'self'", "'script'"}
    assert policy.startswith("default-src 'none'")
    assert (
        service.http.get("/", headers={"If-None-Match": reply.headers["etag"]}).status_code == 304
    )
    assert service.http.get("/static/..%2Freport.py").status_code == 404


def test_the_overview_goes_from_empty_to_firing_by_itself(service, tab, name):
    tab.open()
    command = tab.page.locator("pre").inner_text()
    assert command.startswith(f"curl {service.url}/v1/observations")
    assert ADMIN not in command
    service.post(json.loads(re.search(r"-d '(.*)'", command)[1]))
    tab.sees("Nothing is firing.")

    alarm = fire(service, name, first=1000)  # later than any other test's
    expect(tab.card("Firing")).to_contain_text(f"{name}: ")
    expect(tab.card("Recent alarms")).to_contain_text(alarm["summary"])
    expect(tab.card("Streams").get_by_role("link")).to_have_text(
        [re.compile(r"logins.*Warming up \d%"), re.compile("Firing")]
    )
    assert tab.page.locator(".stream.firing path").get_attribute("d").count("L") == 59
    tab.card("Streams").get_by_role("link").last.focus()
    send(service, name, 1310, poisson(100, 20))
    expect(tab.card("Recent incidents")).to_contain_text(name)
    tab.sees("Nothing is firing.")
    expect(tab.page.locator(":focus")).to_contain_text("No data for")

    tab.page.get_by_role("link", name="Alarms", exact=True).press("Enter")
    tab.sees("Alarms", "h1")
    tab.sees(name, ".alarms")


def test_an_incident_is_one_screen_and_can_be_acted_on(service, tab, name):
    change = {"text": "deploy <4.2>", "time": START + 60 * 297, "labels": {"service": name}}
    service.http.post("/v1/annotations", json=change).raise_for_status()
    send_outage(service, name, ends=False)
    tab.open("#/incidents")
    tab.field("Labels").fill("service=nobody")
    tab.press("Filter")
    tab.sees("No incident matches.")
    tab.field("Labels").fill(f"service={name[:-3]}*")
    tab.page.get_by_label("From").fill("2026-01-05T06:00")  # in Paris
    tab.press("Filter")
    tab.page.get_by_role("link", name=re.compile("Critical Firing.*3 of 5")).click()
    tab.sees(f"likely from {name}/db", "h1")
    tab.sees("deploy <4.2>", ".view header")
    expect(tab.card("Scores").get_by_role("img")).to_have_count(3)
    assert tab.card("Scores").get_by_role("img").first.get_attribute("aria-label").endswith("06:00")
    expect(tab.card("Leading streams").locator("canvas")).to_have_count(3)
    tab.sees_drawn("third", ".leader")
    tab.press("Acknowledge")
    tab.sees("Acknowledged", ".facts")
    tab.press("Silence…")
    expect(tab.field("Labels")).to_have_value(f"service={name}")
    tab.confirm("Cancel")
    tab.page.set_viewport_size({"width": 360, "height": 700})
    tab.until(lambda: not tab.overflows())
    tab.card("Leading alarms").get_by_role("link").first.click()
    tab.sees("Part of an incident")
    tab.sees("deploy <4.2>", ".timeline .keys")


def test_a_report_of_incidents_has_the_same_views(browser, tmp_path):
    file, report = write_outage(tmp_path / "outage.csv"), tmp_path / "report.html"
    scan_file(FileFlags(file, detector="mmpp"), False, "json", report, as_incidents=True)
    with browser.new_context() as context:
        tab = Tab(context.new_page(), report.as_uri())
        tab.open("#/?state=firing")
        tab.sees("No incident matches.")
        tab.open("#/?label=source_file=out*")
        tab.card("Incidents").get_by_role("link").click()
        expect(tab.card("Scores").get_by_role("link")).to_have_text(["db", "api", "queue"])
        tab.sees_drawn("main", ".leader")
    tab.check()


def test_streams_are_searched_and_paged(service, tab):
    service.post([{"stream": f"host {number:02}", "count": 1} for number in range(30)])
    tab.open()
    names = tab.page.locator(".stream strong")
    expect(names).to_have_count(25)
    tab.press("Next")
    expect(names).to_have_text([f"host {number}" for number in range(25, 30)])
    tab.press("Previous")
    expect(names).to_have_count(25)
    tab.page.get_by_role("searchbox").fill("T 07")
    expect(names).to_have_text(["host 07"])
    tab.page.keyboard.press("Tab")
    tab.page.keyboard.press("Enter")
    tab.sees("Waiting for 100 more closed 1m bins")
    tab.page.go_back()
    expect(names).to_have_text(["host 07"])
    tab.page.get_by_role("searchbox").fill("nowhere")
    tab.sees("No stream has that in its name.")


def test_awkward_names_are_only_text_and_link_behind_a_prefix(service, tab):
    alarms = [fire(service, name) for name in AWKWARD]
    tab.home = f"{service.url}/tools/tocsin/"
    tab.page.route(
        f"{tab.home}**",
        lambda route: route.continue_(url=route.request.url.replace("/tools/tocsin", "", 1)),
    )
    for alarm in alarms:
        tab.open(f"#/alarms/{alarm['id']}")
        tab.page.get_by_role("link", name=alarm["stream"], exact=True).click()
        expect(tab.page.locator("h1")).to_have_text(alarm["stream"])
        tab.sees("team=<b>shop")
        tab.sees_drawn("main")
    assert tab.page.url.startswith(tab.home)


def test_an_alarm_is_explained_acknowledged_and_silenced(service, tab, name):
    alarm = fire(service, name)
    tab.open(f"#/alarms/{alarm['id']}")
    tab.sees(alarm["summary"], "h1")
    tab.sees("Began5 Jan", ".facts")
    tab.sees("06:00", ".facts")
    tab.sees_drawn("unusual")
    tab.press("Use UTC")
    tab.sees("05:00", ".facts")

    tab.press("Acknowledge")
    tab.sees("Acknowledged", ".facts")
    assert "acknowledged" in service.alarms(stream=name)[0]

    tab.press("Silence…")
    tab.field("Duration").fill("soon")
    with tab.refused("422"):
        tab.confirm("Silence")
        tab.sees("'soon'", "dialog .problem")
    tab.field("Duration").fill("1h")
    tab.confirm("Silence")
    tab.sees("Silenced until", "#notice")

    tab.open("#/silences")
    tab.press("New silence…")
    tab.field("Labels").fill("team = shop\ndirection=d*")
    tab.confirm("Silence")
    tab.sees("direction=d*", "main ul")
    silences = service.http.get("/v1/silences").json()["silences"]
    assert [x["labels"] for x in silences] == [
        {"stream": name},
        {"team": "shop", "direction": "d*"},
    ]
    tab.press("End", tab.page.get_by_role("listitem").filter(has_text=name))
    tab.sees("The silence has ended.")
    assert service.http.get("/v1/silences").json()["silences"] == silences[1:]


def test_an_alarm_is_marked_as_expected_and_another_accepted(service, tab, name):
    alarm = fire(service, name)
    tab.open(f"#/alarms/{alarm['id']}")
    tab.press("Mark as expected…")
    tab.page.keyboard.press("Escape")
    expect(tab.page.locator("dialog")).to_have_count(0)
    assert service.get(name)["expected"] == []
    tab.press("Mark as expected…")
    tab.confirm("Mark as expected")
    tab.sees("Resolved", "header .badge")
    assert service.get(name)["expected"] == [alarm["id"]]

    tab.open(stream_route(name))
    tab.press("Let them alarm again")
    tab.sees("Nothing is marked", "#notice")
    send(service, name, 310, poisson(400, 5))
    tab.page.get_by_role("link", name="See why").press("Enter")
    tab.press("Accept as the new normal…")
    tab.confirm("Accept as the new normal")
    tab.sees("Outcomenew normal", ".facts")
    assert "accepted" in service.alarms(stream=name)[-1]

    service.http.delete(stream_path(name))
    with tab.refused("404"):
        tab.page.reload()
        tab.sees("The stream has been deleted")
        tab.page.get_by_role("link", name=name).click()
        tab.sees("There is no stream")


def test_a_chart_is_read_and_zoomed(service, tab, name):
    counts = poisson(100, 3000)
    send(service, name, 0, counts)
    service.flush(name)
    tab.open(stream_route(name))
    tab.press("All")
    tab.sees("01:00 to 7 Jan", ".when")

    box = tab.page.locator(".timeline .u-over").first.bounding_box()
    tab.page.mouse.move(box["x"] + 0.5 * box["width"], box["y"] + 50)
    tab.page.mouse.down()
    tab.page.mouse.move(box["x"] + 0.6 * box["width"], box["y"] + 50, steps=3)
    tab.page.mouse.up()
    tab.page.mouse.move(0, 0)
    tab.sees(re.compile(r"6 Jan.*0(1:5|2:0)\d to 6 Jan.*0(6:5|7:0)\d"), ".when")
    # The whole was thinned, and this has every bin.
    times = tab.page.locator("tocsin-plot").first.evaluate("(plot) => plot.data[0]")
    assert len(times) == (times[-1] - times[0]) / 60 + 1

    chart = tab.page.locator(".charts")
    for key in ("Home", "ArrowRight"):
        chart.press(key)
    tab.sees(f"Observed{counts[int(times[1] - START) // 60]:.0f}Expected", ".keys")
    chart.press("0")
    tab.sees("01:00 to 7 Jan", ".when")
    for control, shown in (
        ("Zoom in", "17:40 to"),
        ("Later", "02:00 to"),
        ("Zoom out", "01:00 to"),
    ):
        tab.press(control)
        tab.sees(shown, ".when")


def test_a_budget_is_previewed_and_settings_are_changed(service, tab, name):
    send(service, name, 0, poisson(100, 600))
    tab.open(stream_route(name))
    tab.field("Budget to try").fill("1/20m")
    tab.press("Preview")
    raised = len(service.get(name, "/preview", false_alarms="1/20m")["alarms"])
    tab.sees(f"1/20m would have raised {raised} alarms")
    tab.sees_drawn("tried")
    assert service.get(name)["settings"]["false_alarms"] == "1/30d"
    tab.press("Save 1/20m")
    expect(tab.field("False alarms")).to_have_value("1/20m")

    tab.field("Labels").fill("{team")
    tab.press("Save settings")
    expect(tab.card("Settings")).to_contain_text("Labels is not JSON")
    tab.field("Labels").fill('{"team": "a"}')
    tab.field("False alarms").fill("")
    tab.page.get_by_role("combobox", name="Direction").select_option("up")
    tab.press("Save settings")
    tab.sees("team=a", "main header")
    saved = service.get(name)["settings"]
    assert (saved["direction"], saved["false_alarms"]) == ("up", "1/30d")

    tab.field("Interval").fill("5m")
    for answer in (lambda: tab.page.keyboard.press("Enter"), lambda: tab.confirm("Discard")):
        assert service.get(name)["settings"] == saved
        with tab.refused("409"):
            tab.press("Save settings")
            tab.sees("would discard the history and models", "dialog")
        answer()
    tab.sees("history and models were discarded", "#notice")
    assert service.get(name)["settings"]["interval"] == "5m"


def test_a_model_is_refitted_and_rolled_back(service, tab, name):
    send(service, name, 0, poisson(100, 110))
    tab.open(stream_route(name))
    tab.sees("The usual week", "figure")
    tab.sees_drawn("main", "figure")
    tab.press("Refit now")
    tab.sees("Version 2 is in use.", "#notice")
    tab.press("Roll back to version 1")
    expect(tab.page.get_by_role("row").filter(has_text="In use")).to_contain_text("Version 1")
    assert service.get(name)["model"] == 1


def test_a_token_is_asked_for_and_never_in_a_url(service, stranger, name):
    tab, alarm = stranger, fire(service, name)

    def sign_in(token):
        tab.page.get_by_label("Token").fill(token)
        tab.page.keyboard.press("Enter")

    with tab.refused("401"):
        tab.open(f"#/alarms/{alarm['id']}")
        sign_in("a-wrong-token")
        tab.sees("That token is not valid.")
    sign_in(READER)
    tab.sees(alarm["summary"], "h1")
    with tab.refused("403"):
        tab.press("Acknowledge")
        tab.sees("needs a token with the scope admin", "#notice")
    tab.page.reload()
    tab.sees("Live", "#connection")
    with tab.refused("401"):
        tab.press("Sign out")
        tab.sees("Sign in", "h1")
    assert not any("-token" in url for url in tab.requests)


def test_the_page_says_when_it_is_cut_off_and_catches_up(service, tab, name):
    tab.open()
    with tab.refused("ERR_"):
        tab.page.route("**/v1/**", lambda route: route.abort())
        fire(service, name)
        tab.sees("Not updating", "#connection")
        tab.page.unroute_all(behavior="wait")
        tab.sees("Live", "#connection")
    expect(tab.card("Firing")).to_contain_text(name)


def test_every_view_fits_a_phone_and_follows_the_colour_scheme(service, tab, name):
    alarm = fire(service, long := name + "x" * 200)
    tab.page.set_viewport_size({"width": 340, "height": 700})
    views = {"Overview": "#/", "Alarms": "#/alarms", "Silences": "#/silences", "Not found": "#/x"}
    for heading, route in (
        views | {long: stream_route(long), "more": f"#/alarms/{alarm['id']}"}
    ).items():
        tab.open(route)
        tab.sees(heading, "h1")
        assert not tab.overflows(), route
    tab.sees_drawn("main")
    tab.page.emulate_media(color_scheme="dark")
    expect(tab.page.locator("body")).to_have_css("background-color", "rgb(17, 20, 24)")
    tab.sees_drawn("main")


@pytest.mark.parametrize("kind", ["lines", "scatter", "bars", "heatmap"])
def test_a_picture_may_be_unordered_holed_or_empty(tab, kind):
    traces = [
        {"name": "<i>seen", "role": "unusual", "y": [900, None, -3, 0, 40, 2]},
        {"name": "none", "role": "main", "y": [None] * 6},
    ]
    full = {"kind": kind, "title": "T", "ticks": [], "x": [9, 1, 0, 4, 20, 30], "traces": traces}
    logarithmic, empty = {"log_x": True, "log_y": True}, {"x": [], "traces": []}
    tab.open("#/silences")
    tab.page.locator("main").evaluate(
        """async (main, all) =>
        main.append((await import("./static/drawing/pictures.js")).pictures(all))""",
        [full | logarithmic, full, full | empty, full | empty | logarithmic],
    )
    tab.sees("<i>seen", "figure")
    if kind in ("lines", "scatter"):
        tab.sees_drawn("unusual", "figure")
    else:
        tab.sees(re.compile("900.*\N{EN DASH}.*-3"), "figure")


def open_report(tab, folder, capsys, rows, hindsight=False, **flags):
    file, report = folder / "rows.json", folder / "report.html"
    file.write_text(json.dumps(rows))
    scan_file(FileFlags(file, **flags), hindsight, "json", report)
    tab.home = report.as_uri()
    tab.open()
    return [json.loads(line) for line in capsys.readouterr().out.splitlines()]


@pytest.mark.parametrize("hindsight", [False, True])
def test_a_report_of_several_streams(stranger, tmp_path, capsys, hindsight):
    tab, counts = stranger, poisson(100, 600)
    counts[400:410] = 400
    rows = [{"stream": name, "time": START, "series": counts.tolist()} for name in AWKWARD]
    alarms = open_report(tab, tmp_path, capsys, rows, hindsight, interval="1m")
    tab.sees("3 alarms in 3 streams", "h1")
    for alarm in alarms:
        tab.card("Streams").get_by_role("link", name=alarm["stream"]).click()
        expect(tab.page.locator("h1")).to_have_text(alarm["stream"])
        tab.sees_drawn("main", "figure")
        tab.card("Alarms").get_by_role("link").click()
        tab.sees(alarm["summary"], "h1")
        tab.sees("06:40", ".facts")  # in the stream's zone, and not the browser's
        tab.sees_drawn("unusual")
        tab.page.get_by_role("link", name="Tocsin").click()

    tab.page.evaluate("() => { new Image().src = 'file:///nothing.png' }")
    tab.until(lambda: tab.errors)
    assert "Content Security Policy" in tab.errors.pop()
    tab.requests[:] = [url for url in tab.requests if url != "file:///nothing.png"]


@pytest.mark.parametrize(
    ("detector", "hindsight", "charts"), [("mzip_sbm", False, 2), ("scann", True, 1)]
)
def test_a_report_has_the_detectors_pictures(
    stranger, tmp_path, capsys, detector, hindsight, charts
):
    tab, rows = stranger, network_rows(detector, 200, surge=[180], step=86_400)
    alarms = open_report(tab, tmp_path, capsys, rows, hindsight, detector=detector)
    expect(tab.page.locator(".timeline canvas")).to_have_count(charts)
    assert tab.card("What it learned").locator("figure").count()
    tab.card("Alarms").get_by_role(
        "link", name=max(alarms, key=lambda x: x["score"])["summary"]
    ).click()
    expect(tab.card("Evidence").locator("figure", has_text="node b").first).to_be_visible()


def test_a_stream_says_what_it_learned_and_draws_its_forecast(tab, service):
    service.put("disk", detector="gauge", interval="1h")
    values = 200 + np.arange(400) * 10 / 24 + np.random.default_rng(0).normal(0, 0.2, 400)
    service.post({"stream": "disk", "time": START, "series": values.tolist()}, history="true")
    tab.open(stream_route("disk"))
    expect(tab.page.locator("header").get_by_text("growing by 10 a day")).to_be_visible()
    forecast = tab.page.get_by_role("region", name="Forecast")
    forecast.locator(".u-over").hover()
    expect(forecast.locator(".keys")).to_contain_text(re.compile(r"Expected37\d.* to "))
