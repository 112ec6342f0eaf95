// Alarms in lists, and the head of an alarm's own view.

import { badge, card, el } from "./dom.js";
import { sayDuration, sayMoment, sayTime, seconds } from "./format.js";
import { pictures } from "./pictures.js";
import { alarmLink, incidentLink, streamLink } from "./router.js";
import { foldedValues } from "./values.js";

const DIRECTIONS = { up: "↑ Up", down: "↓ Down", change: "↕ Change", silent: "Silent" };
const REMARKS = { acknowledged: "Acknowledged", expected: "Expected", accepted: "New normal" };

const remarksOn = (alarm) => Object.keys(REMARKS).filter((remark) => alarm[remark]);

/** The times of an alarm or of an incident, as facts. */
export function timesOf({ start, raised, end }) {
  const say = (text) => sayTime(seconds(text));
  return [
    ["Began", say(start)],
    ["Raised", say(raised)],
    end && ["Ended", `${say(end)}, after ${sayDuration(seconds(end) - seconds(start))}`],
  ];
}

export function labelsOf({ labels }) {
  return Object.entries(labels).map(([name, value]) => badge("label", `${name}=${value}`));
}

/** `named` adds the stream's name. Alarms that were never raised are not `linked`. */
export function alarmList(alarms, { named = true, linked = true } = {}) {
  const row = (alarm) =>
    el(
      `${linked ? "a" : "div"}.alarm.${alarm.state}`,
      { href: linked && alarmLink(alarm.id) },
      el(
        "span.line",
        named && el("strong", alarm.stream),
        el("span.direction", DIRECTIONS[alarm.direction]),
        linked && alarm.state === "firing" && badge("firing", "Firing"),
        remarksOn(alarm).map((remark) => badge("remark", REMARKS[remark])),
        el("time.muted", { datetime: alarm.raised }, sayMoment(alarm.raised)),
      ),
      el("span.summary", alarm.summary),
    );
  return el(
    "ul.alarms",
    alarms.map((alarm) => el("li", row(alarm))),
  );
}

export function facts(pairs) {
  const given = pairs.filter((pair) => pair && pair[1]);
  return el(
    "dl.facts",
    given.map(([name, value]) => el("div", el("dt", name), el("dd", value))),
  );
}

export function alarmHead(alarm, incident) {
  return [
    el(
      "p.line",
      badge(alarm.state, alarm.state === "firing" ? "Firing" : "Resolved"),
      el("a.name", { href: streamLink(alarm.stream) }, alarm.stream),
      labelsOf(alarm),
      incident?.streams.length > 1 &&
        el("a", { href: incidentLink(incident.id) }, "Part of an incident"),
    ),
    el("h1", alarm.summary),
    facts([
      ["Direction", DIRECTIONS[alarm.direction]],
      ...timesOf(alarm),
      ["Outcome", alarm.details.ended],
      ["Score", alarm.score.toFixed(2)],
      ["Detector", alarm.detector],
      ["Nobody was told", alarm.withheld],
      ...remarksOn(alarm).map((remark) => [REMARKS[remark], sayMoment(alarm[remark])]),
    ]),
  ];
}

export function evidence(found, details) {
  return card("Evidence", pictures(found), foldedValues("The numbers", details, !found.length));
}
