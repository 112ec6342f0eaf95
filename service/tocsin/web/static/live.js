// Keeps the view up to date, by long polling: an EventSource could not send the token.

import { get } from "./api.js";

const EVENTS = "v1/alarms/events";
// New bins are no events, so the view is also refreshed this often.
const QUIET_SECONDS = 10;
// However many alarms there are, or however often the service refuses.
const PAUSE_MILLISECONDS = 1000;

const pause = () => new Promise((resume) => setTimeout(resume, PAUSE_MILLISECONDS));

/** Runs until `report`, which is given each round's error or null, returns false. */
export async function follow(refresh, report) {
  for (let going = true; going; await pause()) {
    // A browser has six connections to a service, which tabs in the background must not use up.
    if (document.hidden) continue;
    try {
      // The cursor comes first, so a change during the refresh ends the wait at once.
      const { next } = await get(EVENTS, { cursor: "now" });
      await refresh();
      report(null);
      await get(EVENTS, { cursor: next, limit: 1, wait: QUIET_SECONDS });
    } catch (error) {
      going = report(error);
    }
  }
}
