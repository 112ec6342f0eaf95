// Tries another false-alarm budget on a stream's history.

import { call, get } from "../api.js";
import { alarmList } from "../drawing/alarms.js";
import { card, el, field, fill } from "../drawing/dom.js";
import { counted, sayMoment } from "../drawing/format.js";
import { action, form, notify } from "./acting.js";

const MOST_LISTED = 5;

/** `mark` puts alarms on the stream's chart, and `changed` is called after a budget is saved. */
export function previewCard(path, mark, changed) {
  const budget = el("input", { name: "false_alarms", required: true });
  const result = el("div.region", { role: "status" });

  function clear() {
    mark([]);
    fill(result);
  }

  async function save(falseAlarms) {
    await call("PUT", path, { false_alarms: falseAlarms });
    clear();
    await changed();
    notify(`The budget is now ${falseAlarms}.`);
  }

  async function tryOut(query) {
    mark([]);
    fill(result, el("p.muted", "Replaying the history…"));
    const {
      alarms,
      judged_from: from,
      false_alarms: tried,
    } = await get(`${path}/preview`, query).finally(clear);
    const found = `${counted(alarms.length, "alarm")} since ${from && sayMoment(from)}`;
    mark(alarms);
    fill(
      result,
      el(
        "p",
        from
          ? [`${tried} would have raised `, el("strong", found), "."]
          : "The history is too short to judge.",
      ),
      el(
        "div.buttons",
        action(`Save ${tried}`, () => save(tried), { class: "primary" }),
        action("Discard", clear),
      ),
      alarms.length > MOST_LISTED &&
        el("p.muted", `All are marked on the chart. The latest ${MOST_LISTED}:`),
      alarmList(alarms.slice(-MOST_LISTED).reverse(), { named: false, linked: false }),
    );
  }

  const hint = el(
    "p.muted",
    "See what the kept history would have raised, before you change anything. ",
    "1/7d is one false alarm a week.",
  );
  const trying = form(
    tryOut,
    el("div.inline", field("Budget to try", budget), el("button", "Preview")),
  );
  return {
    node: card("Try another budget", hint, trying, result),
    show(settings) {
      budget.defaultValue = settings.false_alarms;
    },
  };
}
