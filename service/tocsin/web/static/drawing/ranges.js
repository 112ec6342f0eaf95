// The stretch of time that a chart opens on.

import { lengthOf, seconds } from "./format.js";

const [BINS_AROUND, FEWEST_AT_FIRST] = [30, 400];

/** The range that shows an alarm with enough of what is usual around it. */
export function rangeAround(alarm, interval) {
  const [start, width] = [seconds(alarm.start), lengthOf(interval)];
  const length = Math.max(seconds(alarm.end ?? alarm.raised), seconds(alarm.raised)) - start;
  const margin = Math.max(2 * length, BINS_AROUND * width);
  return { since: start - 2 * margin, until: alarm.end ? start + length + margin : null };
}

/** The latest bins, and few of those from before the stream was first judged. */
export function rangeOfLatest(bins, settings) {
  if (!bins.length) return {};
  const [newest, width] = [bins.at(-1).time, lengthOf(settings.interval)];
  const judged = bins.find((bin) => bin.score != null) ?? bins[0];
  const reach = Math.min(newest - judged.time, 2 * lengthOf(settings.new_normal_after));
  return { since: newest - Math.max(reach, FEWEST_AT_FIRST * width) };
}
