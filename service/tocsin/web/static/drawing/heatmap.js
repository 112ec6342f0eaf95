// A heat map, as a table that can also be read cell by cell.

import { scaleOf } from "./bars.js";
import { el } from "./dom.js";
import { sayNumber } from "./format.js";

// With more columns, the numbers no longer fit in the cells.
const MOST_NUMBERED = 8;
// In per cent. Text can still be read on this much colour.
const DEEPEST = 62;

export function heatmap(picture) {
  const place = scaleOf(picture);
  const zero = place(0);
  const numbered = picture.x.length <= MOST_NUMBERED;

  function cell(trace, value, at) {
    const depth = (DEEPEST * Math.abs(place(value) - zero)) / Math.max(zero, 1 - zero);
    const hue = value >= 0 && (zero > 0 || trace.role === "unusual") ? "unusual" : "main";
    const background = `color-mix(in srgb, var(--${hue}) ${depth.toFixed(1)}%, var(--page))`;
    const title = `${trace.name}, ${picture.x[at]}: ${sayNumber(value)}`;
    return el(
      "td",
      { title, style: { background } },
      el(numbered ? "span" : "span.unseen", sayNumber(value)),
    );
  }
  const corner = [
    picture.y_label && `${picture.y_label} ↓`,
    picture.x_label && `${picture.x_label} →`,
  ];
  const head = el(
    "tr",
    el("td.muted", corner.filter(Boolean).join("  ")),
    picture.x.map((name) => el("th", { scope: "col" }, el("span", `${name}`))),
  );
  const rows = picture.traces.map((trace) =>
    el(
      "tr",
      el("th", { scope: "row" }, trace.name),
      trace.y.map((value, at) => cell(trace, value, at)),
    ),
  );
  return el(
    "div.scrolls",
    el(`table.heatmap${numbered ? "" : ".dense"}`, el("thead", head), el("tbody", rows)),
  );
}
