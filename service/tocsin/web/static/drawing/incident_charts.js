// An incident's streams on one time axis: the scores of all, and the values of the leading ones.

import { button, card, el, fill } from "./dom.js";
import { lengthOf, sayAmong, sayNumber, saySpan, sayTime, seconds } from "./format.js";
import { key } from "./plot.js";
import { streamLink } from "./router.js";
import { scoreChart, valueChart } from "./series.js";
import { columnsOf, withHoles } from "./timeline.js";

const [LEADERS, ROWS_AT_FIRST, HEIGHT, AXIS_HEIGHT] = [3, 10, 104, 28];
const [BINS_AROUND, MOST_BINS, MOST_CELLS] = [20, 400, 120];
const LIMIT = 0.5;

/** A long incident is shown by its opening, where its cause is. */
function spanOf(incident, width) {
  const [start, raised] = [incident.start, incident.raised].map(seconds);
  const end = Math.min(seconds(incident.end ?? incident.latest), raised + MOST_BINS * width);
  const from = Math.max(start, raised - MOST_BINS * width);
  const margin = Math.max((end - from) / 2, BINS_AROUND * width);
  const until = Math.max(end, raised) + margin;
  return [from - margin, incident.end ? until : Math.min(until, Date.now() / 1000 + width)];
}

function shade(score) {
  const [hue, depth] =
    score >= LIMIT ? ["unusual", 10 + 90 * score] : ["fourth", 70 * Math.sqrt(score)];
  return `color-mix(in srgb, var(--${hue}) ${depth.toFixed(0)}%, var(--grid))`;
}

const share = (part) => `${(100 * part).toFixed(3)}%`;

function scoreRow({ name, bins, width }, [since, until], changes) {
  const step = width * Math.ceil((until - since) / width / MOST_CELLS);
  const highest = new Map();
  for (const { time, score } of bins.filter((bin) => bin.score != null)) {
    const from = time - ((time - bins[0].time) % step);
    highest.set(from, Math.max(score, highest.get(from) ?? 0));
  }
  const left = (time) => share((time - since) / (until - since));
  const cells = [...highest].map(([time, score]) =>
    el(score >= LIMIT ? "i.over" : "i", {
      title: `${sayTime(time)}: score ${sayNumber(score)}`,
      style: { left: left(time), width: share(step / (until - since)), background: shade(score) },
    }),
  );
  const marks = changes.map(({ time, text }) =>
    el("i.change", { title: text, style: { left: left(seconds(time)) } }),
  );
  const first = [...highest].find(([, score]) => score >= LIMIT);
  const said = first ? `Over its limit from ${sayTime(first[0])}` : "Under its limit";
  return [
    el("a", { href: streamLink(name), title: name }, name),
    el("div.strip", { role: "img", "aria-label": said }, cells, marks),
  ];
}

function leaderChart({ name, bins: found, width, alarms }, shared, isLast) {
  const [bins, reading] = [withHoles(found, width), el("span.keys")];
  const hasValues = bins.some((bin) => bin.expected != null);
  function onPoint(at) {
    const [bin, { min, max }] = [bins[at], chart.chart?.scales.y ?? {}];
    const say = (column) => bin && sayAmong(bin[column], max - min);
    fill(
      reading,
      bin && el("span.when", sayTime(bin.time)),
      hasValues && [key("main", "Observed", say("observed")), key("band", "Expected", say("expected"))],
      !hasValues && key("score", "Score", bin && sayNumber(bin.score)),
    );
  }
  const scene = { ...shared, alarms, onPoint };
  const [times, ...columns] = columnsOf(bins, width);
  const chart = hasValues
    ? valueChart(scene, HEIGHT + AXIS_HEIGHT * isLast, isLast)
    : scoreChart(scene, HEIGHT + AXIS_HEIGHT, true);
  chart.show(hasValues ? [times, ...columns.slice(0, -1)] : [times, columns.at(-1)]);
  onPoint(null);
  return el("div.leader", el("p.line", el("a.name", { href: streamLink(name) }, name), reading), chart);
}

/** `streamOf(name)` gives its `interval` and a `load` as for a timeline, or null if it is gone. */
export function incidentCharts(streamOf) {
  const [scores, leaders] = [el("div.region"), el("div")];
  const node = el("div.columns.even", card("Scores", scores), card("Leading streams", leaders));
  let [rows, zoomed, requests, shown, latest] = [ROWS_AT_FIRST, null, 0];

  async function show(incident, alarms, changes) {
    const request = ++requests;
    latest = [incident, alarms, changes];
    const names = incident.streams.slice(0, rows);
    const kept = (await Promise.all(names.map(streamOf)))
      .map((each, at) => each && { ...each, name: names[at], width: lengthOf(each.interval) })
      .filter(Boolean);
    if (!kept.length) return fill(node, el("p.empty", "Its streams have been deleted."));
    const span = zoomed ?? spanOf(incident, kept[0].width);
    const streams = await Promise.all(
      kept.map(async ({ name, width, load }) => ({
        name,
        width,
        bins: await load({ since: span[0], until: span[1] }),
        alarms: alarms.filter((alarm) => alarm.stream === name),
      })),
    );
    const text = JSON.stringify([streams, changes, zoomed]);
    if (request !== requests || text === shown) return;
    shown = text;
    draw(incident, streams, span, changes);
  }

  function draw(incident, streams, span, changes) {
    const showAll = () => ((rows = Infinity), show(...latest));
    const zoom = (wanted) => ((zoomed = wanted), show(...latest));
    fill(
      scores,
      el(
        "div.keys",
        el("span.when", saySpan(...span)),
        key("fourth", "Near its limit"),
        key("unusual", "Over it"),
      ),
      el(
        "div.strips",
        streams.map((each) => scoreRow(each, span, changes)),
      ),
      el(
        "div.buttons",
        rows < incident.streams.length && button(`Show all ${incident.streams.length}`, showAll),
        zoomed && button("Zoom out", () => zoom(null)),
      ),
    );
    const shared = { id: incident.id, span, changes, tried: [], onZoom: (...ends) => zoom(ends) };
    const leading = streams.filter((each) => each.bins.length).slice(0, LEADERS);
    fill(
      leaders,
      leading.map((each) => leaderChart(each, shared, each === leading.at(-1))),
      !leading.length && el("p.empty", "No bins are kept for this time."),
    );
  }

  return { node, show };
}
