// Draws what a detector describes as a picture. It knows the kinds of picture, and no detector.

import { bars } from "./bars.js";
import { el } from "./dom.js";
import { heatmap } from "./heatmap.js";
import { curves } from "./curves.js";

const KINDS = { lines: curves, scatter: curves, bars, heatmap };

export function pictures(all) {
  const figures = all.map((picture) =>
    el(
      "figure",
      el("figcaption", el("h3", picture.title), picture.caption && el("p.muted", picture.caption)),
      KINDS[picture.kind](picture),
    ),
  );
  return figures.length > 0 && el("div.pictures", figures);
}
