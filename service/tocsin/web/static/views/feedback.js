// What can be said about an alarm, or about the whole of an incident.

import { call } from "../api.js";
import { el } from "../drawing/dom.js";
import { action, dialog, notify } from "./acting.js";
import { askToSilence } from "./silences.js";

const EXPECTING =
  "Later alarms on the same stream that resemble this one are suppressed. An event over twice " +
  "as large or as long still alarms. You can undo this on the stream's page.";
const ACCEPTING = "The alarm ends, and the stream learns that what it sees now is normal.";

/** `labels` are those that a silence starts from. */
export function feedbackOn(item, path, refresh, { labels, canExpect, canAccept }) {
  async function tell(verb, done) {
    await call("POST", `${path}/${verb}`);
    await refresh();
    notify(done);
  }

  function confirmed(title, meaning, verb, done) {
    const content = [item.alarms && el("p", "This goes for each of its alarms."), el("p", meaning)];
    return action(`${title}…`, () => dialog(title, content, title, () => tell(verb, done)));
  }

  const acknowledge = () => tell("acknowledge", "Acknowledged.");
  const lines = Object.entries(labels).map((pair) => pair.join("="));
  return el(
    "div.buttons",
    !item.acknowledged &&
      action("Acknowledge", acknowledge, { class: item.state === "firing" && "primary" }),
    action("Silence…", () => askToSilence(lines.join("\n"))),
    canExpect && confirmed("Mark as expected", EXPECTING, "expect", "Marked as expected."),
    canAccept &&
      item.state === "firing" &&
      confirmed("Accept as the new normal", ACCEPTING, "accept", "Accepted as the new normal."),
  );
}
