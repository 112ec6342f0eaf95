// The lists of incidents and of alarms, the newest first.

import { get } from "../api.js";
import { alarmList } from "../drawing/alarms.js";
import { el } from "../drawing/dom.js";
import { filters } from "../drawing/filters.js";
import { sayKey } from "../drawing/format.js";
import { incidentList } from "../drawing/incidents.js";
import { paged } from "./paging.js";

const [FEW, MANY] = [6, 50];

const pagedList = (kind, draw) => (query, whenNone, options) => {
  async function load(cursor) {
    const page = await get(`v1/${kind}`, { order: "newest", limit: FEW, ...query, cursor });
    return { items: page[kind], next: page.next };
  }
  return paged(load, ({ items }) => (items.length ? draw(items, options) : whenNone()));
};

export const pagedAlarms = pagedList("alarms", alarmList);
export const pagedIncidents = pagedList("incidents", incidentList);

const listView = (noun, pagedItems) => async (search) => {
  const [title, chosen] = [sayKey(`${noun}s`), filters(`${noun}s`, search)];
  const none = chosen.isSet ? `No ${noun} matches.` : `No ${noun} has been raised.`;
  const all = pagedItems({ limit: MANY, ...chosen.query }, () => el("p.empty", none));
  await all.refresh();
  const nodes = [el("h1", title), chosen.node, el("section.card", all.node)];
  return { title, nodes, refresh: all.refresh };
};

export const alarmsView = listView("alarm", pagedAlarms);
export const incidentsView = listView("incident", pagedIncidents);
