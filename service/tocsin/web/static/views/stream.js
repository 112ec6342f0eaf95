// One stream: its series, alarms, models and settings.

import { binsOf, call, changesOf, get, getter, streamPath } from "../api.js";
import { facts, labelsOf } from "../drawing/alarms.js";
import { card, el, fill, region } from "../drawing/dom.js";
import { sayMoment, sayNumber } from "../drawing/format.js";
import { rangeOfLatest } from "../drawing/ranges.js";
import { alarmLink } from "../drawing/router.js";
import { stateOf } from "../drawing/streams.js";
import { timeline } from "../drawing/timeline.js";
import { action, notify } from "./acting.js";
import { forecastCard } from "./forecast.js";
import { pagedAlarms } from "./lists.js";
import { modelsCard } from "./models.js";
import { previewCard } from "./preview.js";
import { settingsCard } from "./settings.js";

const MOST_SPANS = 1000;

function headOf(stream) {
  const { settings } = stream;
  return [
    el(
      "p.line",
      stateOf(stream),
      labelsOf(settings),
      stream.alarm && el("a", { href: alarmLink(stream.alarm) }, "See why"),
    ),
    el("h1", stream.name),
    facts([
      ["Detector", settings.detector],
      ["Interval", settings.interval],
      ["False alarms", settings.false_alarms],
      ["Readings", sayNumber(stream.observations)],
      stream.late > 0 && ["Too late", sayNumber(stream.late)],
      ["Newest", stream.newest && sayMoment(stream.newest)],
    ]),
    stream.learned && el("p", `Learned: ${stream.learned}.`),
    stream.late > 0 &&
      el("p", "Readings that come too late are not used. Send old data with history=true."),
    stream.waiting_for &&
      el(
        "p.line",
        el("progress", { value: stream.progress, "aria-label": "Warm-up" }),
        `Waiting for ${stream.waiting_for}.`,
      ),
    stream.error && el("p.problem", `The detector failed: ${stream.error}`),
    stream.refit_error &&
      el("p.problem", `The latest refit kept the old model: ${stream.refit_error}`),
  ];
}

export async function streamView(name) {
  const path = streamPath(name);
  const getStream = getter(path);
  const [head, expected, series] = [region(headOf), region(expectations), el("section.card")];
  const alarms = pagedAlarms({ stream: name }, () => el("p.empty", "It has raised no alarm."), {
    named: false,
  });
  const preview = previewCard(path, markTried, refresh);
  const [models, settings] = [modelsCard(path, refresh), settingsCard(path, refresh)];
  const forecast = forecastCard(path);
  let chart, chartMadeFor;

  async function chartFor({ settings }) {
    const wanted = `${settings.detector} ${settings.interval}`;
    if (wanted === chartMadeFor) return;
    const load = binsOf(name);
    chart = timeline(load, settings.interval, rangeOfLatest(await load({}), settings));
    chartMadeFor = wanted;
    fill(series, chart.node);
  }

  function markTried(tried) {
    chart.mark({ tried });
    if (tried.length) chart.showAll();
  }

  async function unexpect() {
    await call("POST", `${path}/unexpect`);
    await refresh();
    notify("Nothing is marked as expected any more.");
  }

  function expectations(ids) {
    const links = ids.map((id, at) => el("a", { href: alarmLink(id) }, `alarm ${at + 1}`));
    return (
      ids.length > 0 &&
      el("p.line.aside", "Marked as expected:", links, action("Let them alarm again", unexpect))
    );
  }

  async function refresh() {
    const stream = await getStream();
    head.show(stream);
    expected.show(stream.expected);
    await chartFor(stream);
    preview.show(stream.settings);
    const spans = get("v1/alarms", { stream: name, order: "newest", limit: MOST_SPANS });
    await Promise.all([
      spans.then((page) => chart.mark({ alarms: page.alarms })),
      changesOf({ ...stream.settings.labels, stream: name }).then((changes) =>
        chart.mark({ changes }),
      ),
      chart.refresh(),
      alarms.refresh(),
      forecast.show(stream),
      models.show(stream),
      settings.show(stream.settings),
    ]);
  }

  await refresh();
  const columns = el("div.columns", card("Alarms", expected.node, alarms.node), preview.node);
  return {
    title: name,
    nodes: [el("header", head.node), series, columns, forecast.node, models.node, settings.node],
    refresh,
  };
}
