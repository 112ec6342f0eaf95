"""Timelines of one receiver's queue, on an injected clock."""

from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.receivers import firing, resolved
from tocsin.domain.alerting.deliveries import Delivery, SavedQueue, labels_of
from tocsin.domain.alerting.silences import Silence
from tocsin.domain.config.receivers import Receiver
from tocsin.workers.notify.delivery_queue import DeliveryQueue

CHAT = Receiver(name="chat", slack={"url": "http://localhost"})
ON_CALL = Receiver(name="on-call", alertmanager={"urls": "http://localhost"})
A, NEXT_A, B = firing("a"), firing("a", 60), firing("b")
START = 1_000_000


class Timeline:
    """Times are seconds after the start."""

    def __init__(self, receiver):
        self.receiver, self.cursor, self.counts = receiver, 0, Counter()
        self.queued, self.announced = {}, {}
        self.queue = DeliveryQueue(receiver, SavedQueue(0, [], []))

    def log(self, *alarms, at=0):
        for alarm in alarms:
            number = self.queue.cursor + 1
            news = Delivery(number=number, logged=START + at, alarm=alarm, labels=labels_of(alarm))
            self.queue.read([news], number)
        return self

    def send(self, at=0, refused=()):
        queue, now = self.queue, START + at
        self.batch = queue.due(now, 100) + queue.resends(now, 100)
        for each in self.batch:
            (queue.failed if each.alarm in refused else queue.succeeded)(each, now)
        return [each.alarm for each in self.batch]

    def restart(self):
        changes = self.queue.take_changes()
        self.cursor = changes.cursor or self.cursor
        self.counts += changes.counts
        self.queued = {at: x for at, x in (self.queued | changes.queued).items() if x}
        self.announced = {at: x for at, x in (self.announced | changes.announced).items() if x}
        saved = SavedQueue(self.cursor, [*self.queued.values()], [*self.announced.values()])
        self.queue = DeliveryQueue(self.receiver, saved)
        return self


def test_a_refused_alarm_holds_up_only_its_resolution():
    line = Timeline(CHAT).log(A, resolved(A), NEXT_A, B)
    assert line.send(0, refused=[A]) == [A, NEXT_A, B]
    assert [line.send(at) for at in (0.7, 1, 1, 999)] == [[], [A], [resolved(A)], []]
    assert line.restart().counts == {"delivered": 4, "failed": 1}


def test_retries_back_off_to_five_minutes():
    line, now = Timeline(CHAT).log(A), 0
    for wait in (1, 2, 4, 8, 16, 32, 64, 128, 256, 300, 300):
        assert line.send(now, refused=[A]) == [A]
        assert line.send(now + 0.74 * wait) == []
        now += wait


def test_a_resolution_follows_its_alarm_whatever_the_labels_have_become():
    receiver = CHAT.model_copy(update={"match": {"team": ["shop"]}})
    ours, theirs = firing("a", labels={"team": "shop"}), firing("b", labels={"team": "mail"})
    line = Timeline(receiver).log(ours, theirs)
    assert line.send() == [ours]
    line.restart().log(resolved(ours, labels=theirs.labels), resolved(theirs, labels=ours.labels))
    assert line.send() == [resolved(ours, labels=theirs.labels)]
    assert line.batch[0].labels == labels_of(ours)


def test_alertmanager_hears_again_while_firing_and_for_five_minutes_after():
    line = Timeline(ON_CALL).log(A)
    assert [line.send(at) for at in (0, 59, 60, 119, 1000)] == [[A], [], [A], [], [A]]
    assert line.restart().send(1001) == [A]
    line.log(resolved(A))
    sent = {at: line.send(at) for at in range(2000, 3000, 10)}
    assert {at: x for at, x in sent.items() if x} == {
        at: [resolved(A)] for at in range(2000, 2301, 60)
    }
    assert line.restart().counts == {"delivered": 2}


def test_an_old_resolution_never_ends_the_next_alarm_in_alertmanager():
    line = Timeline(ON_CALL).log(A, resolved(A), NEXT_A)
    sent = [line.send(at) for at in (0, 0, 100, 200)]
    assert sent == [[A], [resolved(A)], [NEXT_A], [NEXT_A]]


def test_a_dropped_alarm_takes_its_resolution_along():
    line = Timeline(CHAT).log(A, B, resolved(A)).log(NEXT_A, at=50)
    assert line.queue.trim(3, 0) == 2
    assert line.queue.trim(3, START + 50) == 1
    assert line.log(resolved(B)).send() == [NEXT_A]
    assert line.restart().counts == {"dropped": 3, "delivered": 1}


def test_an_alert_whose_resolution_is_dropped_is_left_to_expire():
    line = Timeline(ON_CALL).log(A)
    line.send()
    line.log(resolved(A)).queue.trim(0, 0)
    assert line.send(100) == line.restart().send(100) == []


@given(st.sampled_from([CHAT, ON_CALL]), st.lists(st.sampled_from("abcSFR"), max_size=60))
def test_failures_and_restarts_lose_nothing_and_keep_the_order(receiver, steps):
    line, logged, taken, open_now = Timeline(receiver), [], [], {}
    for at, step in enumerate([*steps, *"S" * 60]):
        if step == "R":
            line.restart()
        elif step == "F":
            line.send(at * 300, refused=logged)
        elif step == "S":
            taken += [each for each in line.send(at * 300) if each not in taken]
        else:
            if step in open_now:
                logged.append(resolved(open_now.pop(step)))
            else:
                logged.append(open_now.setdefault(step, firing(step, at)))
            line.log(logged[-1])
    lane = (lambda x: x.stream) if receiver.alertmanager else (lambda x: x.id)
    assert sorted(taken, key=lane) == sorted(logged, key=lane)
    assert {each.alarm.id for each in line.restart().announced.values()} == {
        each.id for each in open_now.values()
    }
    assert (line.queued, line.counts["delivered"]) == ({}, len(logged))


@pytest.mark.parametrize("receiver", [CHAT, ON_CALL])
def test_a_silence_holds_alarms_back_but_not_the_end_of_one_that_was_sent(receiver):
    line, c = Timeline(receiver).log(B), firing("c")
    assert line.send() == [B]
    line.log(A, resolved(A), NEXT_A, resolved(B), c)
    line.queue.hold([Silence(id="1", labels={"stream": "[ab]"}, until="", comment="")], 0)
    assert line.send() == [resolved(B), c]
    line.restart().queue.hold([], 0)
    assert NEXT_A in line.send()
    assert line.restart().counts == {"delivered": 4, "silenced": 2}
