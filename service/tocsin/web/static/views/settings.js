// A stream's settings as a form. The API's own schema supplies the choices and the hints.

import { Refusal, call, get } from "../api.js";
import { card, el, field, region } from "../drawing/dom.js";
import { sayKey } from "../drawing/format.js";
import { dialog, form, notify } from "./acting.js";

let schema;

async function loadSchema() {
  const { put } = (await get("openapi.json")).paths["/v1/streams/{name}"];
  return put.requestBody.content["application/json"].schema.properties;
}

const asText = (value) => (typeof value === "string" ? value : JSON.stringify(value));

function controlFor(name, value) {
  const choices = schema[name].anyOf.find((each) => each.enum)?.enum;
  if (choices)
    return el(
      "select",
      { name },
      choices.map((each) => el("option", { selected: each === value }, each)),
    );
  return typeof value === "string"
    ? el("input", { name, value })
    : el("textarea", { name, rows: 2 }, asText(value));
}

function parsed(name, text, old) {
  if (!text.trim()) return null;
  try {
    return typeof old === "string" ? text.trim() : JSON.parse(text);
  } catch (error) {
    throw new Refusal(422, `${name} is not JSON: ${error.message}`);
  }
}

export function settingsCard(path, changed) {
  async function save(change, query = "") {
    const { reset } = await call("PUT", path + query, change);
    await changed();
    notify(reset.length ? `Saved. The stream's ${reset.join(" and ")} were discarded.` : "Saved.");
  }

  async function submit(settings, fields) {
    const edited = Object.keys(fields).filter((name) => fields[name] !== asText(settings[name]));
    const change = Object.fromEntries(
      edited.map((name) => [name, parsed(name, fields[name], settings[name])]),
    );
    if (!edited.length) return notify("Nothing was changed.");
    try {
      return await save(change);
    } catch (error) {
      if (error.status !== 409) throw error;
      const loss = error.message.slice(0, error.message.lastIndexOf(":"));
      const warning = el("p", `${loss}. That cannot be undone.`);
      return dialog("Discard the history?", warning, "Discard", () => save(change, "?reset=true"));
    }
  }

  const editor = region(({ pending, ...settings }) => {
    settings.min_change = String(settings.min_change); // A number is typed like a share.
    if (pending) settings.detector = "";
    const fields = Object.entries(settings).map(([name, value]) =>
      field(sayKey(name), controlFor(name, value), schema[name].description?.replaceAll("`", "")),
    );
    const buttons = el(
      "p.line",
      el("button.primary", "Save settings"),
      el("span.muted", "An empty field goes back to its default."),
    );
    return form((given) => submit(settings, given), el("div.fields", fields), buttons);
  });
  return {
    node: card("Settings", editor.node),
    async show(settings) {
      schema ??= await loadSchema();
      editor.show(settings);
    },
  };
}
