// Silences: those in force, and making one.

import { Refusal, call, getter } from "../api.js";
import { labelsOf } from "../drawing/alarms.js";
import { el, field, region } from "../drawing/dom.js";
import { sayMoment } from "../drawing/format.js";
import { action, dialog, notify } from "./acting.js";

const MEANING = "A silence mutes notifications. Alarms are still raised, and shown here.";
const LABELS_HINT =
  "One name=pattern a line, and all must match. Use stream, detector, direction or a " +
  "label of your own; * matches anything.";

function parseLabels(text) {
  const lines = text.split(/\r?\n/).filter((line) => line.trim());
  return Object.fromEntries(
    lines.map((line) => {
      const [, name, pattern] = line.match(/^([^=]+)=(.*)$/) ?? [];
      if (!name) throw new Refusal(422, `write name=pattern, not “${line}”`);
      return [name.trim(), pattern.trim()];
    }),
  );
}

export function askToSilence(labels) {
  const content = [
    el("p", MEANING),
    field(
      "Labels",
      el(
        "textarea",
        { name: "labels", rows: 2, required: true, placeholder: "stream=shop/*" },
        labels,
      ),
      LABELS_HINT,
    ),
    field(
      "Duration",
      el("input", { name: "duration", value: "2h", required: true }),
      "Such as 30m, 2h or 7d.",
    ),
    field("Comment", el("input", { name: "comment" })),
  ];
  return dialog("Silence notifications", content, "Silence", async (fields) => {
    const { until } = await call("POST", "v1/silences", {
      ...fields,
      labels: parseLabels(fields.labels),
    });
    notify(`Silenced until ${sayMoment(until)}.`);
  });
}

export async function silencesView() {
  async function end({ id }) {
    await call("DELETE", `v1/silences/${id}`);
    await refresh();
    notify("The silence has ended.");
  }
  const row = (silence) =>
    el(
      "li.silence",
      el(
        "div",
        el("p.line", labelsOf(silence)),
        el("p", el("span.muted", `Until ${sayMoment(silence.until)}. `), silence.comment),
      ),
      action("End", () => end(silence)),
    );
  const list = region((silences) =>
    silences.length ? el("ul", silences.map(row)) : el("p.empty", "No silence is in force."),
  );
  const getSilences = getter("v1/silences");
  const refresh = async () => list.show((await getSilences()).silences);
  await refresh();
  const add = action("New silence…", () => askToSilence("").then(refresh), { class: "primary" });
  const head = el("header", el("h1", "Silences"), el("p.muted", MEANING), el("div.buttons", add));
  return { title: "Silences", nodes: [head, el("section.card", list.node)], refresh };
}
