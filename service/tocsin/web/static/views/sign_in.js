// Asks for a token.

import { keepToken } from "../api.js";
import { el, field } from "../drawing/dom.js";
import { form } from "./acting.js";

/** `refusal` is why the last token would not do. */
export function signInView(refusal, then) {
  // A header can hold nothing but printable ASCII.
  const secret = el("input", {
    name: "secret",
    type: "password",
    required: true,
    autofocus: true,
    pattern: "\\s*[!-~]+\\s*",
  });
  const signIn = form(
    (fields) => {
      keepToken(fields.secret.trim(), "remember" in fields);
      then();
    },
    field("Token", secret, "One with the scope read to look, or admin to act too."),
    el(
      "label.line",
      el("input", { name: "remember", type: "checkbox" }),
      "Remember it in this browser",
    ),
    el("div.buttons", el("button.primary", "Sign in")),
  );
  const cause =
    refusal && (refusal.status === 401 ? "That token is not valid." : `${refusal.message}.`);
  const problem = cause && el("p.problem", { role: "alert" }, cause);
  return {
    title: "Sign in",
    nodes: el("section.card.narrow", el("h1", "Sign in"), problem, signIn),
  };
}
