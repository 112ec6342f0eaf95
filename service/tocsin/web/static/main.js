// Starts the page.

import { Refusal, keepToken, token } from "./api.js";
import { useZone, zone } from "./drawing/format.js";
import { problemView, router } from "./drawing/router.js";
import { follow } from "./live.js";
import { notify } from "./views/acting.js";
import { alarmView } from "./views/alarm.js";
import { incidentView } from "./views/incident.js";
import { alarmsView, incidentsView } from "./views/lists.js";
import { overview } from "./views/overview.js";
import { signInView } from "./views/sign_in.js";
import { silencesView } from "./views/silences.js";
import { streamView } from "./views/stream.js";

const ZONE_KEY = "tocsin zone";
const part = (id) => document.getElementById(id);
const needsToken = (error) => error.status === 401 || (error.status === 403 && token());

const views = {
  "": overview,
  incidents: incidentsView,
  "incidents/": incidentView,
  alarms: alarmsView,
  "alarms/": alarmView,
  "streams/": streamView,
  silences: silencesView,
};
const page = router(views, failed);
let [following, lockedOut] = [false, false];

function failed(error) {
  if (!(error instanceof Refusal)) reportError(error);
  lockedOut = needsToken(error);
  if (lockedOut) return signInView(token() && error, start);
  if (error.status === 404) return problemView("Not found", error.message);
  return { ...problemView("This cannot be shown", error.message), refresh: page.open };
}

function showConnection(error) {
  if (error && !(error instanceof Refusal)) reportError(error);
  const stopped = Boolean(error && needsToken(error));
  if (stopped && !lockedOut) page.open();
  part("connection").className = error ? "lost" : "live";
  part("connection").textContent = stopped ? "" : error ? "Not updating" : "Live";
  part("connection").title = error?.message ?? "";
  return !stopped;
}

async function refresh() {
  try {
    await page.refresh();
  } catch (error) {
    if (error.status !== 404) throw error;
    await page.open();
  }
}

async function start() {
  lockedOut = false;
  await page.open();
  part("sign-out").hidden = lockedOut || !token();
  if (lockedOut || following) return;
  following = true;
  await follow(refresh, showConnection);
  following = false;
}

function showZone() {
  const chosen = localStorage.getItem(ZONE_KEY);
  useZone(chosen ?? undefined);
  part("zone").textContent = `Times are in ${zone()}.`;
  part("switch-zone").textContent = chosen ? "Use local time" : "Use UTC";
  part("switch-zone").hidden = !chosen && zone() === "UTC";
}

part("switch-zone").addEventListener("click", () => {
  if (localStorage.getItem(ZONE_KEY)) localStorage.removeItem(ZONE_KEY);
  else localStorage.setItem(ZONE_KEY, "UTC");
  showZone();
  page.open();
});
part("sign-out").addEventListener("click", () => {
  keepToken(null);
  location.reload();
});
addEventListener("unhandledrejection", (event) => {
  if (!(event.reason instanceof Refusal)) return;
  event.preventDefault();
  notify(event.reason.message, "failure");
});

showZone();
start();
