// A list that the API gives a page at a time.

import { el, region } from "../drawing/dom.js";
import { action } from "./acting.js";

/** `load(cursor)` gives a page, with `items` and the `next` cursor, and `draw(page)` its nodes. */
export function paged(load, draw, [back, on] = ["Newer", "Older"]) {
  let [cursors, requests] = [[], 0];
  const turn = (text, to) => action(text, () => show(to), { disabled: !to });
  const list = region((page, trail) => [
    draw(page),
    (page.next || trail.length > 0) &&
      el(
        "div.buttons.pages",
        turn(back, trail.length > 0 && trail.slice(0, -1)),
        turn(on, page.next && [...trail, page.next]),
      ),
  ]);

  async function show(trail) {
    const request = ++requests;
    cursors = trail;
    const page = await load(trail.at(-1));
    if (request !== requests) return;
    if (!page.items.length && !page.next && trail.length) return show(trail.slice(0, -1));
    list.show(page, trail);
  }
  return { node: list.node, refresh: () => show(cursors), restart: () => show([]) };
}
