// The incidents, the streams, and the latest alarms.

import { get, token } from "../api.js";
import { card, el } from "../drawing/dom.js";
import { streamList } from "../drawing/streams.js";
import { pagedAlarms, pagedIncidents } from "./lists.js";
import { paged } from "./paging.js";

const [STREAMS_A_PAGE, SPARKLINE_BINS] = [25, 60];
const TYPING_MILLISECONDS = 200;

function firstSteps() {
  const command = [
    `curl ${new URL("v1/observations", location.href)}`,
    token() && '-H "Authorization: Bearer $TOCSIN_TOKEN"',
    `-H 'Content-Type: application/json'`,
    `-d '{"stream": "logins", "count": 42}'`,
  ];
  return [
    el("p", "There are no streams yet. Send a number, and its stream appears here:"),
    el("pre", command.filter(Boolean).join(" \\\n  ")),
    el("p.muted", "Or load a file with ", el("code", "tocsin send FILE"), "."),
  ];
}

function searchableStreams(wanted) {
  let typing;
  const box = el("input", {
    type: "search",
    placeholder: "Search by name",
    "aria-label": "Search streams",
  });
  box.value = wanted;
  async function load(cursor) {
    const search = box.value;
    const { streams, next } = await get("v1/streams", {
      search,
      cursor,
      limit: STREAMS_A_PAGE,
      recent: SPARKLINE_BINS,
    });
    return { items: streams, next, search };
  }
  const whenNone = (search) =>
    search ? el("p.empty", "No stream has that in its name.") : firstSteps();
  const draw = ({ items, search }) => (items.length ? streamList(items) : whenNone(search));
  const list = paged(load, draw, ["Previous", "Next"]);
  box.addEventListener("input", () => {
    clearTimeout(typing);
    typing = setTimeout(() => {
      if (!box.isConnected) return;
      history.replaceState(
        null,
        "",
        box.value ? `#/?${new URLSearchParams({ search: box.value })}` : "#/",
      );
      list.restart();
    }, TYPING_MILLISECONDS);
  });
  return { node: card("Streams", box, list.node), refresh: list.refresh };
}

export async function overview(query) {
  const empty = (text) => () => el("p.empty", text);
  const firing = pagedIncidents({ state: "firing" }, () => el("p.calm", "Nothing is firing."));
  const past = pagedIncidents({ state: "resolved" }, empty("No incident has ended yet."));
  const alarms = pagedAlarms({}, empty("No alarm has been raised."));
  const streams = searchableStreams(new URLSearchParams(query).get("search") ?? "");
  const refresh = async () => {
    // One after another, so that a missing token is refused once.
    await firing.refresh();
    await Promise.all([past, alarms, streams].map((each) => each.refresh()));
  };
  await refresh();
  return {
    title: "Overview",
    nodes: [
      el("h1.unseen", "Overview"),
      card("Firing", firing.node),
      card("Recent incidents", past.node),
      el("div.columns", streams.node, card("Recent alarms", alarms.node)),
    ],
    refresh,
  };
}
