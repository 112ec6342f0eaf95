// Bars that lie on their side, so that long names stay legible.

import { coloursOf } from "./curves.js";
import { el } from "./dom.js";
import { sayNumber } from "./format.js";
import { key } from "./plot.js";

/** A function from a value to its place between 0 and 1, on a scale that includes zero. */
export function scaleOf({ traces, log_y: isLog }) {
  const values = traces.flatMap(({ y }) => y).filter((value) => value);
  const smallest = values.reduce((least, value) => Math.min(least, Math.abs(value)), Infinity);
  const bend = (value) =>
    isLog ? Math.sign(value) * Math.log1p(Math.abs(value) / smallest) : value;
  const least = values.reduce((found, value) => Math.min(found, bend(value)), 0);
  const most = values.reduce((found, value) => Math.max(found, bend(value)), 0);
  return (value) => (bend(value ?? 0) - least) / (most - least || 1);
}

export function bars(picture) {
  const [place, names] = [scaleOf(picture), coloursOf(picture.traces)];
  function bar(trace, which, at) {
    const [from, to] = [place(0), place(trace.y[at])].sort((one, other) => one - other);
    const style = { marginLeft: `${100 * from}%`, width: `${100 * (to - from)}%` };
    const track = el("span.track", el(`i.swatch.${names[which]}`, { style }));
    return el(
      "div.bar",
      track,
      el("span.unseen", `${trace.name} `),
      el("span", sayNumber(trace.y[at])),
    );
  }
  const rows = picture.x.map((name, at) => [
    el("dt", `${name}`),
    el(
      "dd",
      picture.traces.map((trace, which) => bar(trace, which, at)),
    ),
  ]);
  const keys = picture.traces.map((trace, which) => key(names[which], trace.name));
  return [
    el("dl.bars", rows),
    el("div.keys", keys, picture.y_label && el("span", picture.y_label)),
  ];
}
