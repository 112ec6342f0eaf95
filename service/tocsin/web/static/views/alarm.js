// One alarm: why it fired, and what to do about it.

import { binsOf, call, get, getter, streamPath } from "../api.js";
import { alarmHead, evidence } from "../drawing/alarms.js";
import { el, region } from "../drawing/dom.js";
import { rangeAround } from "../drawing/ranges.js";
import { timeline } from "../drawing/timeline.js";
import { action, dialog, notify } from "./acting.js";
import { askToSilence } from "./silences.js";

const EXPECTING =
  "Later alarms on this stream that resemble this one are suppressed. An event over twice as " +
  "large or as long still alarms. You can undo this on the stream's page.";
const ACCEPTING = "The alarm ends, and the stream learns that what it sees now is normal.";

async function streamIfKept(name) {
  try {
    return await get(streamPath(name));
  } catch (error) {
    if (error.status === 404) return null;
    throw error;
  }
}

export async function alarmView(id) {
  const path = `v1/alarms/${encodeURIComponent(id)}`;
  const getAlarm = getter(path);
  const first = await getAlarm();
  const stream = await streamIfKept(first.stream);
  const interval = stream?.settings.interval;
  const chart = stream && timeline(binsOf(stream.name), interval, rangeAround(first, interval));
  const [head, proof, actions] = [alarmHead, evidence, actionsOn].map(region);

  async function tell(verb, done) {
    await call("POST", `${path}/${verb}`);
    await refresh();
    notify(done);
  }

  function confirmed(title, meaning, verb, done) {
    return action(`${title}…`, () =>
      dialog(title, el("p", meaning), title, () => tell(verb, done)),
    );
  }

  function actionsOn(alarm) {
    const acknowledge = () => tell("acknowledge", "Acknowledged.");
    const canAccept = stream && alarm.state === "firing" && alarm.direction !== "silent";
    return el(
      "div.buttons",
      !alarm.acknowledged &&
        action("Acknowledge", acknowledge, { class: alarm.state === "firing" && "primary" }),
      action("Silence…", () => askToSilence(`stream=${alarm.stream}`)),
      stream && confirmed("Mark as expected", EXPECTING, "expect", "Marked as expected."),
      canAccept &&
        confirmed("Accept as the new normal", ACCEPTING, "accept", "Accepted as the new normal."),
    );
  }

  async function show(alarm) {
    head.show(alarm);
    actions.show(alarm);
    proof.show(alarm.pictures, alarm.details);
    chart?.mark({ alarms: [alarm] });
    await chart?.refresh();
  }

  const refresh = async () => show(await getAlarm());
  await show(first);
  const series = el(
    "section.card",
    chart?.node ?? el("p.empty", "The stream has been deleted, with its history."),
  );
  return {
    title: first.stream,
    nodes: [el("header", head.node), series, actions.node, proof.node],
    refresh,
  };
}
