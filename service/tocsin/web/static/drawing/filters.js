// The filters of a list. They are kept in the address, so that a filtered list can be shared.

import { el, field } from "./dom.js";
import { seconds, zone } from "./format.js";

const STATES = { "": "Any", firing: "Firing", resolved: "Resolved" };

function timeOf(text) {
  const asUtc = Date.parse(`${text}Z`);
  if (Number.isNaN(asUtc)) return null;
  const offsetAt = (time) =>
    Date.parse(`${new Date(time).toLocaleString("sv", { timeZone: zone() }).replace(" ", "T")}Z`) -
    time;
  return new Date(asUtc - offsetAt(asUtc - offsetAt(asUtc))).toISOString();
}

/** Gives the form, and the `query` that the address asks for, as the API takes it. */
export function filters(route, search) {
  const given = new URLSearchParams(search);
  const input = (name, more) => el("input", { name, value: given.get(name), ...more });
  const states = Object.entries(STATES).map(([value, text]) =>
    el("option", { value, selected: value === given.get("state") }, text),
  );
  function apply(event) {
    event.preventDefault();
    const chosen = [...new FormData(node)].filter(([, value]) => value);
    location.hash = `#/${route}?${new URLSearchParams(chosen)}`;
  }
  const node = el(
    "form.filters",
    { onsubmit: apply, autocomplete: "off" },
    field("Labels", input("label", { placeholder: "service=shop*", pattern: "([^,=]+=[^,]*,?)+" })),
    field("State", el("select", { name: "state" }, states)),
    field("From", input("since", { type: "datetime-local" })),
    field("Until", input("until", { type: "datetime-local" })),
    el("button", "Filter"),
  );
  const labels = (given.get("label") ?? "").split(",").map((each) => each.trim());
  const [since, until] = ["since", "until"].map((name) => timeOf(given.get(name)));
  const query = { label: labels.filter(Boolean), state: given.get("state"), since, until };
  return { node, query, isSet: given.size > 0 };
}

/** What the API does with such a query, for a report, which has none to ask. */
export function matches(item, { label, state, since, until }) {
  function hasLabel(text) {
    const [, name, pattern] = text.match(/^([^=]*)=?(.*)$/);
    const escaped = pattern.replace(/[.+^${}()|[\]\\]/g, "\\$&");
    const wanted = new RegExp(`^${escaped.replaceAll("?", ".").replaceAll("*", ".*")}$`);
    return Object.hasOwn(item.labels, name) && wanted.test(item.labels[name]);
  }
  const raised = seconds(item.raised);
  const isInTime = !(raised < seconds(since)) && !(raised >= seconds(until));
  return label.every(hasLabel) && (!state || state === item.state) && isInTime;
}
