// What a stream is expected to do next, after the bins that it has just had.

import { get } from "../api.js";
import { card, el } from "../drawing/dom.js";
import { sayNumber, sayTime, seconds } from "../drawing/format.js";
import { key } from "../drawing/plot.js";
import { valueChart } from "../drawing/series.js";
import { COLUMNS } from "../drawing/timeline.js";

const DETECTORS = ["gauge", "mmpp", "ratio"];
const HEIGHT = 200;

export function forecastCard(path) {
  const scene = { id: "forecast", alarms: [], tried: [], onPoint: describe, onZoom() {} };
  const [keys, place] = [el("div.keys"), el("div")];
  const node = card("Forecast", keys, place);
  let [bins, chart, loadedFor] = [[]];

  function describe(at) {
    const bin = bins[at];
    const say = (column) => sayNumber(bin[column]);
    const expected = bin && `${say("expected")} (${say("lower")} to ${say("upper")})`;
    const when = bin ? sayTime(bin.time) : `Until ${sayTime(scene.span[1])}`;
    keys.replaceChildren(el("span.when", when), key("band", "Expected", expected));
  }

  async function show({ model, newest, settings }) {
    node.hidden = !(model && DETECTORS.includes(settings.detector));
    const wanted = `${model} ${newest?.slice(0, "2026-01-01T00:00".length)}`;
    if (node.hidden || wanted === loadedFor) return;
    const ahead = (await get(`${path}/forecast`)).bins;
    const past = (await get(`${path}/series`, { limit: Math.ceil(ahead.length / 3) })).bins;
    const earlier = past.filter((bin) => seconds(bin.time) < seconds(ahead[0].time));
    bins = [...earlier, ...ahead].map((bin) => ({ ...bin, time: seconds(bin.time) }));
    [scene.span, loadedFor] = [[bins[0].time, bins.at(-1).time], wanted];
    chart ??= valueChart(scene, HEIGHT, true);
    chart.show(["time", ...COLUMNS.slice(0, -1)].map((x) => bins.map((bin) => bin[x] ?? null)));
    if (!chart.parentNode) place.append(chart);
    describe(null);
  }

  return { node, show };
}
