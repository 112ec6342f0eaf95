// Building elements. Text only ever becomes a text node, so no name can be taken for markup.

const present = (children) => children.flat(Infinity).filter((each) => each || each === 0);

/** `el("a.row", {href}, "text")`. The attributes are optional, and children may be falsy. */
export function el(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const node = document.createElement(tag);
  node.classList.add(...classes);
  const attributes = children[0]?.constructor === Object ? children.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (name === "style") Object.assign(node.style, value);
    else if (value != null && value !== false) node.setAttribute(name, value === true ? "" : value);
  }
  node.append(...present(children));
  return node;
}

const identity = (node) => node.getAttribute("href") ?? node.ariaLabel ?? node.textContent;

/** Replaces the children, and keeps the keyboard's place among them. */
export function fill(parent, ...children) {
  const focused = parent.contains(document.activeElement) && document.activeElement;
  parent.replaceChildren(...present(children));
  if (!focused || focused === parent) return;
  const twins = [...parent.querySelectorAll(focused.tagName)];
  const twin = twins.find((each) => identity(each) === identity(focused) && !each.disabled);
  if (!twin) parent.tabIndex = -1;
  (twin ?? parent).focus({ preventScroll: true });
}

/** A part of the page that is drawn again only when what it shows has changed. */
export function region(draw) {
  const node = el("div.region");
  let shown;
  function show(...data) {
    const text = JSON.stringify(data);
    if (text !== shown) fill(node, draw(...data));
    shown = text;
  }
  return { node, show };
}

export function card(title, ...children) {
  return el("section.card", { "aria-label": title }, el("h2", title), children);
}

export function button(text, onclick, attributes = {}) {
  return el("button", { type: "button", onclick, ...attributes }, text);
}

export function table(headings, rows) {
  const head = el(
    "tr",
    headings.map((text) => el("th", { scope: "col" }, text)),
  );
  const body = rows.map((cells) =>
    el(
      "tr",
      cells.map((cell) => el("td", cell)),
    ),
  );
  return el("div.scrolls", el("table", el("thead", head), el("tbody", body)));
}

export function badge(kind, text) {
  return el(`span.badge.${kind}`, text);
}

export function field(label, control, hint) {
  control.ariaLabel = label;
  control.ariaDescription = hint ?? null;
  control.spellcheck = false;
  return el("label.field", el("span", label), control, hint && el("small.muted", hint));
}
