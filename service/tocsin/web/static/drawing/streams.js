// Streams in lists, and what a stream's model learned.

import { badge, el } from "./dom.js";
import { lengthOf, sayDuration, sayKey, seconds } from "./format.js";
import { pictures } from "./pictures.js";
import { streamLink } from "./router.js";
import { foldedValues } from "./values.js";

const SVG = "http://www.w3.org/2000/svg";
const [STALE_BINS, STALE_SECONDS] = [3, 300];

function sparkline(recent) {
  const seen = recent.filter((value) => value != null);
  const [least, most] = [Math.min(...seen), Math.max(...seen)];
  const height = (value) => (most > least ? (most - value) / (most - least) : 0.5).toFixed(3);
  // A step of no length makes a dot of a value that has no neighbour.
  const step = (value, at) => `${recent[at - 1] == null ? "M" : "L"}${at} ${height(value)}h0`;
  const [svg, path] = ["svg", "path"].map((tag) => document.createElementNS(SVG, tag));
  path.setAttribute(
    "d",
    recent.map((value, at) => (value == null ? "" : step(value, at))).join(""),
  );
  svg.setAttribute("viewBox", `0 0 ${Math.max(recent.length - 1, 1)} 1`);
  svg.setAttribute("preserveAspectRatio", "none");
  svg.setAttribute("aria-hidden", "true");
  svg.append(path);
  return svg;
}

export function stateOf({ state, progress, newest, settings }) {
  const age = newest && Date.now() / 1000 - seconds(newest);
  if (state === "watching" && age > STALE_BINS * lengthOf(settings.interval) + STALE_SECONDS)
    return badge("stale", `No data for ${sayDuration(age)}`);
  const share = state === "warming_up" && progress < 1 ? ` ${Math.floor(100 * progress)}%` : "";
  return badge(state, sayKey(state) + share);
}

export function streamList(streams, status = stateOf) {
  const row = (stream) =>
    el(
      `a.stream.${stream.state}`,
      { href: streamLink(stream.name) },
      el(
        "span.title",
        el("strong", stream.name),
        el("span.muted", `${stream.settings.detector} · ${stream.settings.interval}`),
      ),
      sparkline(stream.recent ?? []),
      el("span.state", status(stream)),
    );
  return el(
    "ul.streams",
    streams.map((stream) => el("li", row(stream))),
  );
}

export function learnedBy(model) {
  return [
    model.summary && el("p", `It found: ${model.summary}.`),
    pictures(model.pictures),
    foldedValues("The numbers", model.learned),
  ];
}
