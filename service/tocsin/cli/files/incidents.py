"""A scan's alarms as the incidents that the service would have raised."""

import math
from collections import defaultdict

from tocsin.cli.terminal import counted, note, print_json_lines, print_table
from tocsin.domain.alerting.groups import group_of
from tocsin.domain.alerting.incidents import Incident
from tocsin.domain.settings.streams import Settings
from tocsin.domain.times import parse_time
from tocsin.engine.alarms.grouping import Member, chains_of
from tocsin.engine.alarms.incidents import MOST_COMPARED, Scores, incident_of
from tocsin.web.report import Findings


class Groups:
    def __init__(self) -> None:
        self._members: defaultdict[str | None, list[Member]] = defaultdict(list)
        self._scores: defaultdict[str | None, dict[str, Scores]] = defaultdict(dict)
        self._clocks: defaultdict[str | None, dict[str, float]] = defaultdict(dict)

    def add(self, name: str, settings: Settings, found: Findings) -> None:
        group, announced = group_of(settings.labels), {x.id: x for x in reversed(found.events)}
        for alarm in found.alarms:
            member = Member.of(announced.get(alarm.id, alarm), settings.grid.width)
            member.note(alarm)
            member.gone_far = found.gone_far.get(alarm.id)
            self._members[group].append(member)
        scores = Scores.of(found.history, settings.grid)
        self._clocks[group][name] = scores.times[-1] if len(scores.times) else math.inf
        if group and len(self._clocks[group]) <= MOST_COMPARED:
            self._scores[group][name] = scores

    def incidents(self) -> list[Incident]:
        found = []
        for group, members in self._members.items():
            clocks = self._clocks[group]
            size = len(clocks) if group else 1
            scores = self._scores[group] if size <= MOST_COMPARED else {}
            for chain in (each for each in chains_of(members, size) if each.trigger):
                clock = max(clocks[each.stream] for each in chain.members)
                found.append(incident_of(chain, group, size, scores, clock))
        return sorted(found, key=lambda each: (parse_time(each.raised), each.id))


def print_incidents(incidents: list[Incident], output: str) -> None:
    if output == "json":
        print_json_lines(each.model_dump_json() for each in incidents)
    elif incidents:
        rows = [
            (x.group_text, x.raised, x.end or "firing", x.severity, x.summary) for x in incidents
        ]
        print_table(("group", "raised", "end", "severity", "summary"), rows)
    note(counted(len(incidents), "incident"))
