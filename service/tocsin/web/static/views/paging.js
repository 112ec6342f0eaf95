// A list that the API gives a page at a time.

import { el, region } from "../drawing/dom.js";
import { action } from "./acting.js";

/** `load(cursor)` gives `{items, next}`, and `draw(items)` their nodes. */
export function paged(load, draw, [back, on] = ["Newer", "Older"]) {
  let [cursors, requests] = [[], 0];
  const turn = (text, to) => action(text, () => show(to), { disabled: !to });
  const list = region((items, trail, next) => [
    draw(items),
    (next || trail.length > 0) &&
      el("div.buttons.pages", turn(back, trail.length > 0 && trail.slice(0, -1)), turn(on, next && [...trail, next])),
  ]);

  async function show(trail) {
    const request = ++requests;
    cursors = trail;
    const { items, next } = await load(trail.at(-1));
    if (request !== requests) return;
    if (!items.length && !next && trail.length) return show(trail.slice(0, -1));
    list.show(items, trail, next);
  }
  return { node: list.node, refresh: () => show(cursors), restart: () => show([]) };
}
