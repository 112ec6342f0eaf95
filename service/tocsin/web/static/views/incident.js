// One incident: what moved, in what order, and what to do about it.

import { binsOf, changesOf, getIfKept, getter, streamPath } from "../api.js";
import { alarmList, evidence } from "../drawing/alarms.js";
import { card, el, region } from "../drawing/dom.js";
import { incidentCharts } from "../drawing/incident_charts.js";
import { incidentHead } from "../drawing/incidents.js";
import { feedbackOn } from "./feedback.js";

const ALARMS_LISTED = 10;

export async function incidentView(id) {
  const path = `v1/incidents/${encodeURIComponent(id)}`;
  const getIncident = getter(path);
  const [head, actions, listed, proof] = [incidentHead, actionsOn, alarmList, evidence].map(region);
  const streams = new Map();
  const charts = incidentCharts(async (name) => {
    if (!streams.has(name)) streams.set(name, await getIfKept(streamPath(name)));
    return streams.get(name) && { ...streams.get(name).settings, load: binsOf(name) };
  });

  function actionsOn(incident) {
    const labels = Object.keys(incident.group).length ? incident.group : { incident: incident.id };
    return feedbackOn(incident, path, refresh, { labels, canExpect: true, canAccept: true });
  }

  async function refresh() {
    const incident = await getIncident();
    const ids = incident.alarms.slice(0, ALARMS_LISTED);
    const [changes, ...found] = await Promise.all([
      changesOf({ ...incident.group, ...incident.labels }),
      ...ids.map((each) => getIfKept(`v1/alarms/${each}`)),
    ]);
    const alarms = found.filter(Boolean);
    head.show(incident);
    actions.show(incident);
    listed.show(alarms);
    if (alarms.length) proof.show(alarms[0].pictures, alarms[0].details);
    await charts.show(incident, alarms, changes);
  }

  await refresh();
  const below = el("div.columns.even", card("Leading alarms", listed.node), proof.node);
  return {
    title: "Incident",
    nodes: [el("header", head.node, actions.node), charts.node, below],
    refresh,
  };
}
