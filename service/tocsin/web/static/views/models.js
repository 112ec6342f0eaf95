// What a stream has learned, and the versions of its model.

import { call, get } from "../api.js";
import { badge, button, card, el, region, table } from "../drawing/dom.js";
import { sayMoment, sayNumber } from "../drawing/format.js";
import { learnedBy } from "../drawing/streams.js";
import { action, notify } from "./acting.js";

const REASONS = {
  schedule: "On schedule",
  history: "New history",
  settings: "New settings",
  request: "On request",
};

export function modelsCard(path, changed) {
  const learned = region((model) =>
    model ? learnedBy(model) : el("p.empty", "There is no model yet."),
  );
  const versions = region(versionTable);
  let [models, loadedFor] = [[]];

  async function ask(verb, body) {
    const answer = await call("POST", `${path}/${verb}`, body);
    await changed();
    notify(`Version ${answer.models.find((model) => model.active)?.version} is in use.`);
  }

  function look(version) {
    const model = models.find((each) => each.version === version) ?? models[0];
    learned.show(
      model && { summary: model.summary, pictures: model.pictures, learned: model.learned },
    );
    versions.show(
      models.map(({ version: number, active }) => [number, active]),
      model?.version,
    );
  }

  function versionTable(_kept, shown) {
    const row = ({ version, ...model }) => [
      button(`Version ${version}`, () => look(version), {
        class: "plain",
        "aria-pressed": `${version === shown}`,
      }),
      model.active
        ? badge("watching", "In use")
        : action("Roll back", () => ask("rollback", { version }), {
            "aria-label": `Roll back to version ${version}`,
          }),
      REASONS[model.reason],
      `${sayMoment(model.trained_from)} to ${sayMoment(model.trained_to)}`,
      sayNumber(model.bins),
    ];
    return (
      models.length > 0 &&
      table(["Model", "State", "Fitted", "Learned from", "Bins"], models.map(row))
    );
  }

  const refit = el(
    "p.line",
    action("Refit now", () => ask("refit")),
    el("span.muted", "A rollback lasts until the next refit."),
  );
  return {
    node: card("What it learned", learned.node, versions.node, refit),
    async show(stream) {
      const wanted = JSON.stringify([stream.model, stream.error, stream.settings]);
      if (wanted === loadedFor) return;
      ({ models } = await get(`${path}/models`));
      loadedFor = wanted;
      look(stream.model);
    },
  };
}
