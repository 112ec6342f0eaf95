// Shows the view that the address names after its `#`.

import { el } from "./dom.js";

export function alarmLink(id) {
  return `#/alarms/${encodeURIComponent(id)}`;
}

export function incidentLink(id) {
  return `#/incidents/${encodeURIComponent(id)}`;
}

export function streamLink(name) {
  return `#/streams/${encodeURIComponent(name)}`;
}

export function problemView(title, cause) {
  const home = el("a", { href: "#/" }, "Go to the overview");
  return {
    title,
    nodes: el("section.card.narrow", el("h1", title), el("p", cause), el("p", home)),
  };
}

function decoded(text) {
  try {
    return decodeURIComponent(text);
  } catch {
    return text; // typed by hand, with a bare per cent sign
  }
}

/**
 * `views` has a function for `""`, `"alarms"`, `"alarms/"` and so on. It takes the rest of the
 * address, and gives a `title`, `nodes` and perhaps `refresh`. `failed` makes a view of an error.
 */
export function router(views, failed) {
  const main = document.querySelector("main");
  let [visits, current] = [0, null];

  async function open() {
    const visit = ++visits;
    const [, kind, rest] = location.hash.match(/^#?\/?([a-z]*\/?)(.*)$/);
    const make = Object.hasOwn(views, kind)
      ? views[kind]
      : () => problemView("Not found", "There is no such page.");
    let view;
    current = null;
    main.ariaBusy = "true";
    try {
      view = await make(kind.endsWith("/") ? decoded(rest) : rest);
    } catch (error) {
      view = failed(error);
    }
    if (visit !== visits) return;
    current = view;
    document.title = `${view.title} · Tocsin`;
    main.replaceChildren(el("div.view", view.nodes));
    main.ariaBusy = "false";
    main.tabIndex = -1;
    scrollTo(0, 0);
    (main.querySelector("[autofocus]") ?? main).focus({ preventScroll: true });
  }

  addEventListener("hashchange", open);
  return { open, refresh: () => current?.refresh?.() };
}
