// Times, durations and numbers as people read them. Times are in Unix seconds.

const UNITS = { y: 31536000, w: 604800, d: 86400, h: 3600, m: 60, s: 1, ms: 0.001 };
const LOCALE = "en-GB";
const PLAIN = new Intl.NumberFormat("en", { maximumSignificantDigits: 4 });
const WHOLE = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const SHORT = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 4 });

let timeZone;

/** With no name, the browser's own. */
export function useZone(name) {
  timeZone = new Intl.DateTimeFormat(LOCALE, { timeZone: name }).resolvedOptions().timeZone;
}

export function zone() {
  return timeZone;
}

export function seconds(text) {
  return Date.parse(text) / 1000;
}

export function lengthOf(duration) {
  const parts = [...duration.matchAll(/([\d.]+)(ms|[a-z])/g)];
  return parts.reduce((sum, [, count, unit]) => sum + count * UNITS[unit], 0);
}

export function sayClock(time, parts) {
  return new Date(Math.round(time * 1000)).toLocaleString(LOCALE, { timeZone, ...parts });
}

/** To the minute, or finer if the time has more to it. This year goes without saying. */
export function sayTime(time, toTheMinute = false) {
  const year = sayClock(time, { year: "numeric" });
  const thisYear = year === sayClock(Date.now() / 1000, { year: "numeric" });
  const milliseconds = toTheMinute ? 0 : Math.round(time * 1000) % 60000;
  const clock = sayClock(time, {
    hour: "2-digit",
    minute: "2-digit",
    second: milliseconds ? "2-digit" : undefined,
    fractionalSecondDigits: milliseconds % 1000 ? 3 : undefined,
  });
  const day = sayClock(time, { day: "numeric", month: "short" });
  return `${day}${thisYear ? "" : ` ${year}`}, ${clock}`;
}

/** No finer than its length calls for. */
export function saySpan(since, until) {
  const unit = [UNITS.m, UNITS.s].find((each) => until - since > 10 * each) ?? UNITS.ms;
  return [since, until].map((time) => sayTime(Math.floor(time / unit) * unit)).join(" to ");
}

export function sayMoment(text) {
  return sayTime(seconds(text), true);
}

export function sayDuration(length) {
  if (length < 120) return `${sayNumber(length)} s`;
  if (length < 2 * UNITS.h) return `${Math.round(length / UNITS.m)} min`;
  if (length < 2 * UNITS.d) return `${+(length / UNITS.h).toFixed(1)} h`;
  return `${+(length / UNITS.d).toFixed(1)} days`;
}

export function sayNumber(value) {
  if (value == null) return "–";
  const size = Math.abs(value);
  if (size >= 1e15 || (size && size < 1e-4)) return (+value.toPrecision(3)).toExponential();
  return (size >= 1e6 ? SHORT : size >= 1000 ? WHOLE : PLAIN).format(value);
}

/** With enough digits to tell it from others that lie within `spread` of it. */
export function sayAmong(value, spread) {
  const digits = 3 + Math.ceil(Math.log10(Math.abs(value) / spread));
  if (!(digits > 4 && digits < 17)) return sayNumber(value);
  return value.toLocaleString("en", { maximumSignificantDigits: digits });
}

export function counted(count, noun) {
  return `${WHOLE.format(count)} ${noun}${count === 1 ? "" : "s"}`;
}

/** `false_alarms` becomes `False alarms`. */
export function sayKey(key) {
  return key.charAt(0).toUpperCase() + key.slice(1).replaceAll("_", " ");
}
