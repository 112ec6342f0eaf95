// The service's HTTP API. Paths are relative, so that the page works behind a prefix.

import { seconds } from "./drawing/format.js";
import { MOST_POINTS } from "./drawing/timeline.js";

// Two services may share an origin, behind different prefixes.
const TOKEN_KEY = `tocsin token ${location.pathname}`;
// The API takes no earlier time.
const EARLIEST = seconds("1900-01-01T00:00:00Z");

export class Refusal extends Error {
  /** The status is 0 if no answer came. */
  constructor(status, detail) {
    super(detail.charAt(0).toUpperCase() + detail.slice(1));
    this.status = status;
  }
}

export function token() {
  return sessionStorage.getItem(TOKEN_KEY) ?? localStorage.getItem(TOKEN_KEY);
}

export function keepToken(secret, forGood) {
  for (const storage of [sessionStorage, localStorage]) storage.removeItem(TOKEN_KEY);
  if (secret) (forGood ? localStorage : sessionStorage).setItem(TOKEN_KEY, secret);
}

export async function call(method, path, body) {
  const headers = {};
  if (token()) headers.Authorization = `Bearer ${token()}`;
  if (body) headers["Content-Type"] = "application/json";
  let reply, answer;
  try {
    reply = await fetch(path, { method, headers, body: JSON.stringify(body), cache: "no-store" });
    answer = reply.headers.get("Content-Type")?.includes("json") ? await reply.text() : "";
  } catch {
    throw new Refusal(0, "the service cannot be reached");
  }
  const content = answer ? JSON.parse(answer) : null;
  if (reply.ok) return content;
  throw new Refusal(reply.status, content?.detail ?? `the service answered ${reply.status}`);
}

export function get(path, query = {}) {
  const pairs = Object.entries(query).flatMap(([name, all]) => [all].flat().map((x) => [name, x]));
  const given = pairs.filter(([, value]) => value != null && value !== "");
  return call("GET", given.length ? `${path}?${new URLSearchParams(given)}` : path);
}

/** A function that gets the path. A slow answer never undoes that to a later request. */
export function getter(path) {
  let [asked, answered, newest] = [0, 0];
  return async () => {
    const request = ++asked;
    const answer = await get(path);
    if (request > answered) [answered, newest] = [request, answer];
    return newest;
  };
}

export function streamPath(name) {
  return `v1/streams/${encodeURIComponent(name)}`;
}

/** Null for what is not there any more. */
export async function getIfKept(path) {
  try {
    return await get(path);
  } catch (error) {
    if (error.status === 404) return null;
    throw error;
  }
}

/** The latest changes that have no labels, or that share some with these and agree on them. */
export async function changesOf(labels) {
  const { annotations } = await get("v1/annotations");
  return annotations.filter(({ labels: own }) => {
    const shared = Object.keys(own).filter((name) => Object.hasOwn(labels, name));
    const agrees = shared.length > 0 && shared.every((name) => own[name] === labels[name]);
    return agrees || !Object.keys(own).length;
  });
}

export function binsOf(name) {
  const text = (time) =>
    time == null || time < EARLIEST ? null : new Date(time * 1000).toISOString();
  return async ({ since, until }) => {
    const query = { since: text(since), until: text(until), limit: MOST_POINTS, thinned: true };
    const { bins } = await get(`${streamPath(name)}/series`, query);
    return bins.map((bin) => ({ ...bin, time: seconds(bin.time) }));
  };
}
