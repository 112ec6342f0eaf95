// A stream's bins over time, with zoom. It loads the bins of each range that it shows.

import { button, el, fill } from "./dom.js";
import { counted, lengthOf, sayAmong, sayNumber, saySpan, sayTime, seconds } from "./format.js";
import { key } from "./plot.js";
import { scoreChart, valueChart } from "./series.js";

export const COLUMNS = ["upper", "lower", "expected", "observed", "score"];
export const MOST_POINTS = 2400;

const [FEWEST_BINS, CHANGES_NAMED] = [8, 2];
const [TALL, SHORT] = [250, 116];
// Thinning keeps one to three points of each stretch, so two may be two stretches apart.
const WIDEST_STEP = 7 / MOST_POINTS;
const isNumber = (value) => value != null;

let made = 0;

/** Adds an empty point in each hole, so that no line is drawn across it. */
export function withHoles(bins, width) {
  const widest = Math.max(1.5 * width, (bins.at(-1).time - bins[0].time) * WIDEST_STEP);
  const endsHole = (bin, at) => at && (bin.afterHole ?? bin.time - bins[at - 1].time > widest);
  return bins.flatMap((bin, at) => (endsHole(bin, at) ? [{ time: bin.time - width }, bin] : bin));
}

/** The middles of the bins, and then each of the `COLUMNS`. */
export function columnsOf(bins, width) {
  const columns = COLUMNS.map((name) => bins.map((bin) => bin[name] ?? null));
  return [bins.map((bin) => bin.time + width / 2), ...columns];
}

/** `load({since, until})` gives bins. An end that is left out is the end of the history. */
export function timeline(load, interval, range = {}) {
  const width = lengthOf(interval);
  const scene = {
    id: `timeline-${++made}`,
    alarms: [],
    tried: [],
    changes: [],
    onPoint: describe,
    onZoom: zoomTo,
  };
  const keys = el("div.keys");
  const charts = el("div.charts", {
    tabindex: 0,
    role: "group",
    "aria-label": "Chart. The arrow keys read its bins, and plus and minus zoom.",
    onkeydown: press,
    ondblclick: () => show({}),
    onblur: stopReading,
  });
  const controls = el(
    "div.zoom",
    button("‹", () => move(-0.5, 1), { "aria-label": "Earlier" }),
    button("›", () => move(0.5, 1), { "aria-label": "Later" }),
    button("−", () => move(0, 3), { "aria-label": "Zoom out" }),
    button("+", () => move(0, 1 / 3), { "aria-label": "Zoom in" }),
    button("All", () => show({})),
  );
  const node = el("div.timeline", el("div.toolbar", keys, controls), charts);
  let [bins, requests, plots, layout, whole, pointed] = [[], 0, {}];

  const extentOf = (found) => [found[0].time, found.at(-1).time + width];

  async function show(wanted, fitted = false) {
    const request = ++requests;
    range = wanted;
    const found = await load(wanted);
    if (request !== requests) return;
    const isWhole = wanted.since == null && wanted.until == null;
    if (found.length) {
      const [first, last] = extentOf(found);
      if (isWhole) whole = [first, last];
      scene.span = fitted ? [first, last] : [wanted.since ?? first, wanted.until ?? last];
    } else if (wanted.since != null && wanted.until != null) {
      scene.span = [wanted.since, wanted.until];
    }
    bins = found.length ? withHoles(found, width) : [];
    draw(isWhole);
  }

  function draw(isWhole) {
    const has = (column) => bins.some((bin) => isNumber(bin[column]));
    const empty = isWhole ? "No bin has closed yet." : "No bins are kept for this time.";
    const wanted = !bins.length
      ? empty
      : !has("score")
        ? "values"
        : has("expected")
          ? "both"
          : "score";
    const isNew = wanted !== layout;
    if (isNew) {
      plots = {};
      if (wanted === "both" || wanted === "values")
        plots.values = valueChart(scene, TALL, wanted === "values");
      if (wanted === "both" || wanted === "score")
        plots.score = scoreChart(scene, plots.values ? SHORT : TALL, !plots.values);
    }
    const [middles, ...columns] = columnsOf(bins, width);
    plots.values?.show([middles, ...columns.slice(0, -1)]);
    plots.score?.show([middles, columns.at(-1)]);
    if (isNew) fill(charts, bins.length ? Object.values(plots) : el("p.empty", empty));
    layout = wanted;
    stopReading();
    describe(null);
  }

  function describe(at) {
    const bin = bins[(pointed = at)];
    const { min, max } = plots.values?.chart?.scales.y ?? {};
    const say = (column) => bin && sayAmong(bin[column], max - min);
    const band =
      isNumber(bin?.lower) && isNumber(bin.upper) ? ` (${say("lower")} to ${say("upper")})` : "";
    fill(
      keys,
      bins.length > 0 && el("span.when", bin ? sayTime(bin.time) : saySpan(...scene.span)),
      plots.values && key("main", "Observed", say("observed")),
      layout === "both" && key("band", "Expected", bin && say("expected") + band),
      plots.score && key("score", "Score", bin && sayNumber(bin.score)),
      plots.score && !bin && key("limit", "Alarm limit"),
      !bin && bins.length > 0 && scene.alarms.length > 0 && key("span", "Alarm"),
      !bin && scene.tried.length > 0 && key("tried", "Would alarm"),
      changeKeys(bin?.time),
    );
  }

  /** The changes in view, or those beside the time that is pointed at. */
  function changeKeys(time) {
    const [since, until] = scene.span ?? [];
    const reach = Math.max(width, (until - since) / 100);
    const [from, to] = time == null ? [since, until] : [time - reach, time + width + reach];
    const near = scene.changes.filter((x) => seconds(x.time) >= from && seconds(x.time) <= to);
    if (near.length > CHANGES_NAMED) return key("third", counted(near.length, "change"));
    return near.map((each) => key("third", each.text));
  }

  async function zoomTo(since, until) {
    if (!whole) {
      const all = await load({});
      if (!all.length) return;
      whole = extentOf(all);
    }
    const length = Math.max(until - since, FEWEST_BINS * width);
    const from = Math.max(Math.min((since + until - length) / 2, whole[1] - length), whole[0]);
    // A range that reaches the newest bin goes on following it.
    await show({ since: from, until: from + length < whole[1] - width / 2 ? from + length : null });
  }

  function move(shift, factor, around) {
    if (!scene.span) return show({});
    const [since, until] = scene.span;
    const middle = around ?? (since + until) / 2 + shift * (until - since);
    const half = (factor * (until - since)) / 2;
    return zoomTo(middle - half, middle + half);
  }

  function point(at) {
    const { chart } = plots.values ?? plots.score ?? {};
    const chosen = Math.min(Math.max(at, 0), bins.length - 1);
    keys.ariaLive = "polite";
    chart?.setCursor({ left: chart.valToPos(bins[chosen].time + width / 2, "x"), top: 0 }, false);
    describe(chosen);
  }

  function stopReading() {
    if (!keys.ariaLive) return;
    keys.ariaLive = null;
    for (const each of Object.values(plots)) each.chart?.setCursor({ left: -1, top: -1 });
  }

  function press(event) {
    const step = event.shiftKey ? Math.ceil(bins.length / 20) : 1;
    const zoomIn = () => move(0, 1 / 3, bins[pointed]?.time);
    const action = {
      ArrowLeft: () => point((pointed ?? bins.length) - step),
      ArrowRight: () => point((pointed ?? -1) + step),
      Home: () => point(0),
      End: () => point(bins.length),
      "+": zoomIn,
      "=": zoomIn,
      "-": () => move(0, 3),
      0: () => show({}),
    }[event.key];
    if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    action();
  }

  return {
    node,
    showAll: () => show({}),
    async refresh() {
      if (!requests) return show(range, true);
      whole = null;
      // New bins would move the one that the keyboard is reading.
      if (range.until == null && !keys.ariaLive) await show(range, true);
    },
    /** Sets `alarms`, `changes`, or the alarms that a preview `tried`. */
    mark(marks) {
      Object.assign(scene, marks);
      for (const each of Object.values(plots)) each.chart?.redraw(false);
      describe(pointed);
    },
  };
}
