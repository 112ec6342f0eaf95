// Starts a scan's report, which holds its data and asks no service.

import { alarmHead, alarmList, evidence, facts } from "./drawing/alarms.js";
import { badge, button, card, el, fill } from "./drawing/dom.js";
import { filters, matches } from "./drawing/filters.js";
import { counted, sayNumber, seconds, useZone, zone } from "./drawing/format.js";
import { incidentCharts } from "./drawing/incident_charts.js";
import { incidentHead, incidentList } from "./drawing/incidents.js";
import { rangeAround } from "./drawing/ranges.js";
import { problemView, router } from "./drawing/router.js";
import { learnedBy, streamList } from "./drawing/streams.js";
import { COLUMNS, timeline } from "./drawing/timeline.js";
import { foldedValues } from "./drawing/values.js";

const [ROWS_AT_ONCE, SPARKLINE_POINTS] = [20, 75];

const report = JSON.parse(document.getElementById("findings").textContent);
const alarms = report.streams.flatMap((stream) => stream.alarms);
alarms.sort((one, other) => seconds(one.raised) - seconds(other.raised));

const { incidents } = report;
const streamNamed = (name) => report.streams.find((each) => each.name === name);

function binsOf({ bins }) {
  const holes = new Set(bins.holes);
  const all = bins.time.map((time, at) => ({
    time,
    afterHole: holes.has(at),
    ...Object.fromEntries(COLUMNS.map((name) => [name, bins[name][at]])),
  }));
  return ({ since, until }) =>
    all.filter(({ time }) => time >= (since ?? -Infinity) && time < (until ?? Infinity));
}

function chartOf(stream, marked, range) {
  const chart = timeline(binsOf(stream), stream.settings.interval, range);
  chart.mark({ alarms: marked });
  return chart.refresh().then(() => el("section.card", chart.node));
}

function growing(items, draw) {
  const node = el("div.region");
  function show(count) {
    fill(
      node,
      draw(items.slice(0, count)),
      count < items.length &&
        el(
          "p",
          button("Show more", () => show(4 * count)),
        ),
    );
  }
  show(ROWS_AT_ONCE);
  return node;
}

function alarmsCard(found, named) {
  return card(
    "Alarms",
    found.length
      ? growing(found, (some) => alarmList(some, { named }))
      : el("p.empty", "None was raised."),
  );
}

/** The lowest and the highest of each stretch, so that no spike is lost. */
function outline({ bins, is_vector: scoresOnly }) {
  const seen = (scoresOnly ? bins.score : bins.observed).filter((value) => value != null);
  const length = Math.ceil(seen.length / SPARKLINE_POINTS);
  const stretches = Array.from({ length: Math.ceil(seen.length / length) || 0 }, (_, at) =>
    seen.slice(at * length, (at + 1) * length),
  );
  return stretches.flatMap((stretch) => [Math.min(...stretch), Math.max(...stretch)]);
}

function outcomeOf(stream) {
  if (stream.error) return badge("error", "Failed");
  if (stream.caveat) return badge("warming_up", "Too short");
  return badge(
    stream.alarms.length ? "firing" : "watching",
    counted(stream.alarms.length, "alarm"),
  );
}

function incidentsCard(search) {
  const chosen = filters("", search);
  const found = incidents.filter((each) => matches(each, chosen.query));
  const none = el("p.empty", incidents.length ? "No incident matches." : "None was raised.");
  return card("Incidents", chosen.node, found.length ? growing(found, incidentList) : none);
}

function overview(search) {
  if (report.streams.length === 1 && !incidents) return streamView(report.streams[0].name);
  const withOutline = (stream) => ({ ...stream, recent: outline(stream) });
  const streams = growing(
    report.streams.toSorted((one, other) => other.alarms.length - one.alarms.length),
    (some) => streamList(some.map(withOutline), outcomeOf),
  );
  const heading = el(
    "h1",
    incidents && `${counted(incidents.length, "incident")} from `,
    `${counted(alarms.length, "alarm")} in ${counted(report.streams.length, "stream")}`,
  );
  return {
    title: report.title,
    nodes: [
      heading,
      incidents && incidentsCard(search),
      el("div.columns", card("Streams", streams), alarmsCard(alarms, true)),
    ],
  };
}

async function incidentView(id) {
  const incident = incidents?.find((each) => each.id === id);
  if (!incident) return problemView("Not found", "The report has no such incident.");
  const own = incident.alarms.map((wanted) => alarms.find((each) => each.id === wanted));
  const charts = incidentCharts((name) => {
    const stream = streamNamed(name);
    return { ...stream.settings, load: binsOf(stream) };
  });
  await charts.show(incident, own, []);
  const proof = evidence(own[0].pictures, own[0].details);
  const below = el("div.columns.even", alarmsCard(own, true), proof);
  return { title: "Incident", nodes: [el("header", incidentHead(incident)), charts.node, below] };
}

async function streamView(name) {
  const stream = streamNamed(name);
  if (!stream) return problemView("Not found", "The report has no such stream.");
  const { settings, closed, bins } = stream;
  const head = el(
    "header",
    el("p.line", outcomeOf(stream)),
    el("h1", name),
    facts([
      ["Detector", settings.detector],
      ["Interval", settings.interval],
      ["False alarms", settings.false_alarms],
      ["Bins", sayNumber(closed)],
      bins.time.length < closed && [
        "Drawn",
        `${sayNumber(bins.time.length)}: the extremes, and those near alarms`,
      ],
    ]),
    stream.error &&
      el("p.problem", `The detector failed, so alarms may be missing: ${stream.error}`),
    stream.caveat && el("p.problem", `Note that ${stream.caveat}.`),
  );
  const learned = stream.model && card("What it learned", learnedBy(stream.model));
  const chosen = el("section.card", foldedValues("Settings", settings));
  return {
    title: name,
    nodes: [
      head,
      await chartOf(stream, stream.alarms),
      alarmsCard(stream.alarms, false),
      learned,
      chosen,
    ],
  };
}

async function alarmView(id) {
  const alarm = alarms.find((each) => each.id === id);
  if (!alarm) return problemView("Not found", "The report has no such alarm.");
  const stream = streamNamed(alarm.stream);
  const incident = incidents?.find((each) => each.alarms.includes(id));
  const chart = await chartOf(stream, [alarm], rangeAround(alarm, stream.settings.interval));
  return {
    title: alarm.stream,
    nodes: [
      el("header.region", alarmHead(alarm, incident)),
      chart,
      evidence(alarm.pictures, alarm.details),
    ],
  };
}

function failed(error) {
  reportError(error);
  return problemView("This cannot be shown", error.message);
}

try {
  useZone(report.streams[0].settings.timezone);
} catch {
  useZone("UTC"); // The browser's list of zones is older than the scan's.
}
const icon = el("img", { src: document.querySelector("link[rel=icon]").href, alt: "" });
const method = report.hindsight
  ? "judged with hindsight"
  : "as the service would have judged it live";
fill(
  document.querySelector(".top"),
  el("a.brand", { href: "#/" }, icon, "Tocsin"),
  el("p.muted", `${report.title}, ${method}`),
);
fill(document.querySelector("footer"), `Times are in ${zone()}.`);
const views = { "streams/": streamView, "alarms/": alarmView, "incidents/": incidentView };
router({ "": overview, ...views }, failed).open();
