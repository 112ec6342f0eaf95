// The two charts of a stream's bins: values with their expected band, and the score.

import { sayClock, seconds, zone } from "./format.js";
import { axis, colour, edge, line, plot, valueAxis } from "./plot.js";

const LIMIT = 0.5;
const DAY = 86400;
// In CSS pixels, so that the shortest alarm can still be seen.
const NARROWEST_SPAN = 3;
const MARK_HEIGHT = 4;

function sayTimeTicks(_chart, splits, _axis, _space, step) {
  const sayDay = (time) => sayClock(time, { day: "numeric", month: "short" });
  const clock = {
    hour: "2-digit",
    minute: "2-digit",
    second: step < 60 ? "2-digit" : undefined,
    fractionalSecondDigits: step < 1 ? 3 : undefined,
  };
  const sayYear = (time) => sayClock(time, { year: "numeric" });
  const [fine, coarse] = step < DAY ? [(time) => sayClock(time, clock), sayDay] : [sayDay, sayYear];
  const isNew = (at) => !at || coarse(splits[at]) !== coarse(splits[at - 1]);
  return splits.map((time, at) => fine(time) + (isNew(at) ? `\n${coarse(time)}` : ""));
}

function paintSpans(chart, alarms, name, top, height) {
  const { ctx, bbox, scales } = chart;
  ctx.fillStyle = colour(name)();
  for (const alarm of alarms) {
    const from = Math.max(seconds(alarm.start), scales.x.min);
    const to = Math.min(alarm.end ? seconds(alarm.end) : Infinity, scales.x.max);
    if (from > to) continue;
    const [left, right] = [from, to].map((time) => chart.valToPos(time, "x", true));
    const width = Math.max(right - left, NARROWEST_SPAN * uPlot.pxRatio);
    ctx.fillRect((left + right - width) / 2, bbox.top + top, width, height);
  }
}

function paintLimit(chart) {
  const { ctx, bbox } = chart;
  const y = Math.round(chart.valToPos(LIMIT, "y", true));
  ctx.strokeStyle = colour("unusual")();
  ctx.lineWidth = uPlot.pxRatio;
  ctx.setLineDash([4 * uPlot.pxRatio, 4 * uPlot.pxRatio]);
  ctx.beginPath();
  ctx.moveTo(bbox.left, y);
  ctx.lineTo(bbox.left + bbox.width, y);
  ctx.stroke();
}

function paintChanges(chart, changes) {
  const { ctx, bbox, scales } = chart;
  ctx.fillStyle = colour("third")();
  for (const time of changes.map((each) => seconds(each.time))) {
    if (time < scales.x.min || time > scales.x.max) continue;
    const x = Math.round(chart.valToPos(time, "x", true));
    ctx.fillRect(x - uPlot.pxRatio, bbox.top, 2 * uPlot.pxRatio, bbox.height);
  }
}

function painter(paint) {
  return (chart) => {
    chart.ctx.save();
    paint(chart);
    chart.ctx.restore();
  };
}

/** `scene` has `span`, `alarms`, `tried`, `changes`, `id`, `onPoint` and `onZoom`. */
function common(scene, height, hasTimes, isFirst) {
  const mark = () => MARK_HEIGHT * uPlot.pxRatio;
  function paintAlarms(chart) {
    paintSpans(chart, scene.alarms, "span", 0, chart.bbox.height);
    paintChanges(chart, scene.changes ?? []);
    if (!isFirst) return;
    paintSpans(chart, scene.alarms, "unusual", -mark(), mark());
    paintSpans(chart, scene.tried, "tried", mark() / 2, 2 * mark());
  }
  function zoomToSelection(chart) {
    const { left, width } = chart.select;
    chart.setSelect({ width: 0, height: 0 }, false);
    if (width > NARROWEST_SPAN)
      scene.onZoom(...[left, left + width].map((x) => chart.posToVal(x, "x")));
  }
  const times = hasTimes
    ? { size: 44, space: 84, values: sayTimeTicks }
    : { size: 16, space: 84, values: () => [] };
  return {
    height,
    tzDate: (time) => uPlot.tzDate(new Date(time * 1000), zone()),
    cursor: {
      y: false,
      points: { show: false },
      drag: { x: true, y: false, setScale: false },
      sync: {
        key: scene.id,
        filters: { pub: (type) => type === "mousemove" || type === "mouseleave" },
      },
      bind: { dblclick: () => null },
    },
    scales: { x: { range: () => scene.span } },
    axes: [axis(times), valueAxis()],
    hooks: {
      drawClear: [painter(paintAlarms)],
      setSelect: [zoomToSelection],
      setCursor: [(chart) => scene.onPoint(chart.cursor.idx)],
    },
  };
}

/** Its data are the times, and the upper, lower, expected and observed values. */
export function valueChart(scene, height, hasTimes) {
  return plot("Observed values and the expected band", {
    ...common(scene, height, hasTimes, true),
    series: [{}, edge(), edge(), line("reference", { width: 1 }), line("main", { width: 1.25 })],
    bands: [{ series: [1, 2], fill: colour("band") }],
  });
}

/** Its data are the times and the scores. */
export function scoreChart(scene, height, isFirst) {
  const options = common(scene, height, true, isFirst);
  options.scales.y = { range: [0, 1] };
  options.axes[1] = valueAxis({ splits: [0, LIMIT, 1], space: 10, label: "Score", size: 40 });
  options.hooks.draw = [painter(paintLimit)];
  options.series = [{}, line("score", { width: 1.25, fill: colour("band") })];
  return plot("Score, with the alarm limit at 0.5", options);
}
