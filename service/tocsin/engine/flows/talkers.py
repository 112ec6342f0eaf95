"""Names the hosts and the port behind an alarm on a stream of flows."""

from typing import Any

import numpy as np

from tocsin.domain.alerting.alarms import Alarm
from tocsin.domain.input.links import SOURCE, TARGET, VIA, Links
from tocsin.domain.log.entries import Rows
from tocsin.domain.times import EARLIEST, parse_time
from tocsin.engine.flows.measures import rows_of
from tocsin.engine.flows.source import measure_of
from tocsin_detectors.phrasing import say_number
from tocsin_detectors.traffic import NONE

_BINS_AROUND = 15  # of when an alarm was raised
_MOST = 0.5  # of a bin: a host or a port with this share is named alone
_SENTENCES = {
    "largest_pair": "{source} had {total} flows with {target}{port}",
    "surge": "{source} opened {total} times its usual flows{to_target}{port}",
    "fan_out": "{source} reached {total} new hosts{port}",
    "fan_in": "{total} hosts reached {target}{port}",
    "ports": "{source} tried {total} ports of {target}",
}


def kept_talkers(old: Rows | None, new: Rows, width: int, judged: int | None, raised: int) -> Rows:
    """Those that an alarm may still need, given how far its stream is judged and its last alarm."""
    readings, links = new.readings, new.links
    assert links
    if old and (earlier := old.links):
        readings, links = np.append(old.readings, readings), earlier.followed_by(links)
    times, reach = readings["time"], _BINS_AROUND * width
    judged = EARLIEST if judged is None else judged
    kept = (times >= judged - reach) | (np.abs(times - raised) <= reach)
    links = links[kept]
    return rows_of(times[kept], readings["value"][kept], Links(links.names or [""], links.keys))


def with_talkers(alarm: Alarm, talkers: Rows, width: int) -> Alarm:
    """By the alarm's largest bin around the time when it was raised."""
    readings, links, raised = talkers.readings, talkers.links, parse_time(alarm.raised)
    if alarm.direction in ("silent", "down") or not links:
        return alarm
    start, reach = parse_time(alarm.start), _BINS_AROUND * width
    until = min(start + round(alarm.details["duration_seconds"] * 1e6), raised + reach)
    own = slice(*readings["time"].searchsorted([max(start, raised - reach), until]))
    readings, keys = readings[own], links.keys[own]
    if not (totals := readings[(keys == NONE).all(axis=1)])["value"].any():
        return alarm
    time, total = totals[totals["value"].argmax()].tolist()
    found: dict[str, Any] = {"total": round(total)}
    for name, column in (("sources", SOURCE), ("targets", TARGET), ("ports", VIA)):
        chosen = (readings["time"] == time) & (keys[:, column] != NONE)
        pairs = zip(keys[chosen, column], readings["value"][chosen].tolist(), strict=True)
        ranked = sorted(((links.names[at], x) for at, x in pairs), key=lambda x: (-x[1], x[0]))
        found[name] = [{"name": each, "share": round(x / total, 3)} for each, x in ranked]
    details = alarm.details | {"talkers": found}
    return alarm.model_copy(update={"summary": _say(alarm, found), "details": details})


def _say(alarm: Alarm, found: dict[str, Any]) -> str:
    source, target, port = (
        next((x["name"] for x in found[side] if x["share"] >= _MOST), None)
        for side in ("sources", "targets", "ports")
    )
    on_port, measure = f" on port {port}" if port else "", measure_of(alarm.stream)
    to_target = f" to {target}" if target else ""
    if measure in _SENTENCES and "usual" in alarm.details:
        total, (_, mark, ending) = say_number(found["total"]), alarm.summary.partition("; ")
        words = {"source": source, "target": target, "to_target": to_target, "port": on_port}
        usually = f"; usually {say_number(round(alarm.details['usual'], 1))}" * (measure != "surge")
        return _SENTENCES[measure].format(**words, total=total) + usually + mark + ending
    ends = f" from {source}" * bool(source) + to_target + on_port
    return f"Mostly{ends}: {alarm.summary}" if ends else alarm.summary
