// Pictures of lines and of scattered points.

import { el, fill } from "./dom.js";
import { sayNumber } from "./format.js";
import { axis, colour, edge, key, line, plot, valueAxis } from "./plot.js";

const HEIGHT = 240;
const [LINEAR, LOGARITHMIC] = [1, 3];
const [FEW_POINTS, MOST_DECADES] = [16, 6];
const LAYERS = ["bound", "reference", "main", "unusual"]; // from back to front
const MORE_COLOURS = ["main", "tried", "third", "fourth"];

/** Each trace's colour. Only main traces need telling apart from each other. */
export function coloursOf(traces) {
  let mains = 0;
  const next = () => MORE_COLOURS[mains++ % MORE_COLOURS.length];
  return traces.map(({ role }) => (role === "main" ? next() : role));
}

function seriesOf(picture, trace, name, inBand) {
  if (inBand) return edge();
  const dots = (size) => ({ show: true, size, width: 0, fill: colour(name) });
  if (trace.role === "bound") return line("reference", { dash: [4, 4], width: 1, spanGaps: true });
  if (picture.kind === "scatter") {
    return {
      stroke: colour(name),
      paths: () => null,
      points: dots(trace.role === "unusual" ? 7 : 4),
    };
  }
  return line(name, { width: 1.75, ...(picture.x.length <= FEW_POINTS && { points: dots(6) }) });
}

/** The whole powers of ten, and on a short scale 2 and 5 times those too. */
function logarithmicTicks(_chart, _axis, least, most) {
  const first = Math.floor(Math.log10(least));
  const decades = Math.ceil(Math.log10(most)) - first;
  const powers = Array.from({ length: decades + 1 }, (_, at) => 10 ** (first + at));
  const spaced = powers.filter((_, at) => at % Math.ceil(decades / MOST_DECADES || 1) === 0);
  const ticks =
    most / least > 300 ? spaced : powers.flatMap((power) => [power, 2 * power, 5 * power]);
  return ticks.filter((tick) => tick >= least && tick <= most);
}

function padded(isLog) {
  return (_chart, least, most) => {
    if (least == null) return [1, 10];
    if (isLog) return [least / 1.15, most * 1.15];
    const margin = (most - least) / 80 || 1;
    return [least - margin, most + margin];
  };
}

export function curves(picture) {
  const { log_x: logX, log_y: logY } = picture;
  const traces = picture.traces.toSorted(
    (one, other) => LAYERS.indexOf(one.role) - LAYERS.indexOf(other.role),
  );
  const named = typeof picture.x[0] === "string";
  const places = named ? [...picture.x.keys()] : picture.x;
  const ticks = named ? [...picture.x.entries()] : picture.ticks;
  // uPlot wants x in order, and nothing that a logarithmic scale has no place for.
  const order = [...places.keys()].filter((at) => !logX || places[at] > 0);
  order.sort((one, other) => places[one] - places[other]);
  const column = ({ y }) => order.map((at) => (logY && y[at] <= 0 ? null : y[at]));
  const data = [order.map((at) => places[at]), ...traces.map(column)];

  const total = (at) => traces[at].y.reduce((sum, value) => sum + value, 0);
  const bounds = [...traces.keys()].filter((at) => traces[at].role === "bound");
  const band = bounds.length === 2 ? bounds.sort((one, other) => total(other) - total(one)) : [];
  const names = coloursOf(traces);
  const keys = el(`div.keys.${picture.kind}`);

  function describe(at) {
    const say = (which) => (at == null ? null : sayNumber(data[which + 1][at]));
    const [upper, lower] = band;
    fill(
      keys,
      traces.map(
        (trace, which) => !band.includes(which) && key(names[which], trace.name, say(which)),
      ),
      band.length > 0 && key("band", "Usual range", say(lower) && `${say(lower)} to ${say(upper)}`),
    );
  }
  describe(null);

  const namedTicks = ticks.length > 0 && {
    splits: () => ticks.map(([place]) => place),
    filter: (_chart, splits) => splits,
    values: () => ticks.map(([, name]) => name),
    grid: { show: false },
  };
  const logTicks = { splits: logarithmicTicks, filter: (_chart, splits) => splits };
  const isLines = picture.kind === "lines";
  const options = {
    height: HEIGHT,
    cursor: { show: isLines, y: false, points: { show: false }, drag: { x: false, y: false } },
    scales: {
      x: { time: false, distr: logX ? LOGARITHMIC : LINEAR, range: padded(logX) },
      y: { distr: logY ? LOGARITHMIC : LINEAR },
    },
    axes: [
      axis({
        label: picture.x_label || undefined,
        space: 60,
        ...(logX && logTicks),
        ...namedTicks,
      }),
      valueAxis({ label: picture.y_label || undefined, ...(logY && logTicks) }),
    ],
    series: [
      {},
      ...traces.map((trace, at) => seriesOf(picture, trace, names[at], band.includes(at))),
    ],
    bands: band.length ? [{ series: band.map((at) => at + 1), fill: colour("band") }] : [],
    hooks: { setCursor: [(chart) => describe(chart.cursor.idx)] },
  };
  return [plot(picture.title, options, data), keys];
}
