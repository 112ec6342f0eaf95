// One alarm: why it fired, and what to do about it.

import { binsOf, changesOf, get, getIfKept, getter, streamPath } from "../api.js";
import { alarmHead, evidence } from "../drawing/alarms.js";
import { el, region } from "../drawing/dom.js";
import { rangeAround } from "../drawing/ranges.js";
import { timeline } from "../drawing/timeline.js";
import { feedbackOn } from "./feedback.js";

export async function alarmView(id) {
  const path = `v1/alarms/${encodeURIComponent(id)}`;
  const getAlarm = getter(path);
  const first = await getAlarm();
  const stream = await getIfKept(streamPath(first.stream));
  const interval = stream?.settings.interval;
  const chart = stream && timeline(binsOf(stream.name), interval, rangeAround(first, interval));
  const [head, proof, actions] = [alarmHead, evidence, actionsOn].map(region);

  function actionsOn(alarm) {
    const canAccept = stream && alarm.direction !== "silent";
    const labels = { stream: alarm.stream };
    return feedbackOn(alarm, path, refresh, { labels, canExpect: stream, canAccept });
  }

  async function show(alarm) {
    const [{ incidents }, changes] = await Promise.all([
      get("v1/incidents", { alarm: alarm.id }),
      changesOf({ ...alarm.labels, stream: alarm.stream }),
    ]);
    head.show(alarm, incidents[0]);
    actions.show(alarm);
    proof.show(alarm.pictures, alarm.details);
    chart?.mark({ alarms: [alarm], changes });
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
