// Buttons, forms and dialogs that ask the service for something, and say how it went.

import { Refusal } from "../api.js";
import { button, el, fill } from "../drawing/dom.js";

const NOTICE_MILLISECONDS = 8000;
let fading;

export function notify(text, kind = "success") {
  const notice = document.getElementById("notice");
  fill(notice, el(`p.${kind}`, text));
  clearTimeout(fading);
  fading = setTimeout(() => fill(notice), NOTICE_MILLISECONDS);
}

/** One at a time. A control that was disabled instead would lose the keyboard's focus. */
async function busy(control, work) {
  if (control.ariaBusy === "true") return;
  control.ariaBusy = "true";
  try {
    await work();
  } finally {
    control.ariaBusy = null;
  }
}

/** A refusal is left to the page, which shows it as a notice. */
export function action(text, work, attributes) {
  return button(text, (event) => busy(event.currentTarget, work), attributes);
}

/** `work` takes the fields by name. A refusal is shown in the form, which keeps what was typed. */
export function form(work, ...children) {
  const problem = el("p.problem", { role: "alert" });
  async function submit(event) {
    event.preventDefault();
    fill(problem);
    try {
      await busy(node, () => work(Object.fromEntries(new FormData(node))));
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      fill(problem, error.message);
    }
  }
  const node = el("form", { onsubmit: submit, autocomplete: "off" }, children, problem);
  return node;
}

/** Asks before `work` is done. It resolves when the dialog closes. */
export async function dialog(title, content, verb, work) {
  const cancel = button("Cancel", () => node.close());
  const buttons = el("div.buttons", el("button.primary", verb), cancel);
  const submit = async (fields) => {
    await work(fields);
    node.close();
  };
  const node = el(
    "dialog",
    { "aria-label": title },
    el("h2", title),
    form(submit, content, buttons),
  );
  document.querySelector(".view").append(node);
  node.showModal();
  // The Enter that opened a bare question must not answer it.
  if (!node.querySelector("input, select, textarea")) cancel.focus();
  await new Promise((closed) => node.addEventListener("close", closed));
  node.remove();
  // The button that opened it may have been drawn anew.
  if (document.activeElement === document.body)
    document.querySelector("main").focus({ preventScroll: true });
}
