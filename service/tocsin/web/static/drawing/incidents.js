// Incidents in lists, and the head of an incident's own view.

import { facts, labelsOf, timesOf } from "./alarms.js";
import { badge, el } from "./dom.js";
import { sayKey, sayMoment, sayNumber } from "./format.js";
import { key } from "./plot.js";
import { incidentLink } from "./router.js";

const severityOf = ({ severity }) => badge(severity, sayKey(severity));
const sayGroup = ({ group }) => Object.values(group).join(", ") || "All streams";

export function incidentList(incidents) {
  const row = (incident) =>
    el(
      `a.alarm.${incident.state}`,
      { href: incidentLink(incident.id) },
      el(
        "span.line",
        el("strong", sayGroup(incident)),
        severityOf(incident),
        incident.state === "firing" && badge("firing", "Firing"),
        incident.acknowledged && badge("remark", "Acknowledged"),
        el("time.muted", { datetime: incident.raised }, sayMoment(incident.raised)),
      ),
      el("span.summary", incident.summary),
    );
  return el(
    "ul.alarms",
    incidents.map((incident) => el("li", row(incident))),
  );
}

export function incidentHead(incident) {
  return [
    el(
      "p.line",
      badge(incident.state, sayKey(incident.state)),
      severityOf(incident),
      labelsOf({ labels: { ...incident.group, ...incident.labels } }),
    ),
    el("h1", incident.summary),
    incident.withdrawn && el("p", "Late alarms showed this to be a part of another incident."),
    facts([
      ...timesOf(incident),
      ["Alarms", sayNumber(incident.alarm_count)],
      ["Nobody was told", incident.withheld],
      incident.acknowledged && ["Acknowledged", sayMoment(incident.acknowledged)],
    ]),
    incident.changes.map(({ text, time }) =>
      el("p.aside", key("third", `Just before, at ${sayMoment(time)}:`, text)),
    ),
  ];
}
