// Any plain value, such as what a model learned or an alarm's details.

import { el, table } from "./dom.js";
import { counted, sayKey, sayNumber } from "./format.js";

const MOST_ITEMS = 24;
const isNested = (value) => typeof value === "object" && value !== null;

function listOf(items) {
  const shown = items.slice(0, MOST_ITEMS);
  const rest =
    items.length > MOST_ITEMS && el("span.muted", ` (of ${counted(items.length, "item")})`);
  if (!shown.some(isNested)) return [shown.map(values).join(", "), rest];
  if (!shown.every((item) => item?.constructor === Object)) {
    return [shown.map((item) => el("div", values(item))), rest];
  }
  const columns = [...new Set(shown.flatMap(Object.keys))];
  return [
    table(
      columns.map(sayKey),
      shown.map((item) => columns.map((name) => values(item[name]))),
    ),
    rest,
  ];
}

export function values(value) {
  if (typeof value === "boolean") return value ? "yes" : "no";
  if (typeof value === "string") return value || "–";
  if (!isNested(value)) return sayNumber(value);
  if (!Object.keys(value).length) return "none";
  if (Array.isArray(value)) return listOf(value);
  const pairs = Object.entries(value).map(([name, each]) => [
    el("dt", sayKey(name)),
    el("dd", values(each)),
  ]);
  return el("dl.values", pairs);
}

export function foldedValues(title, value, open = false) {
  return el("details", { open }, el("summary", title), values(value));
}
