from hypothesis import given
from hypothesis import strategies as st
from msgspec import msgpack

from stream.messages.internal import Tick
from stream.pipeline.inbox import ENVELOPE_BYTES, Envelope, Inbox, Outbox
from stream.pipeline.storage.store import MemoryStore, unpack

TEXTS, ENVELOPE = msgpack.Decoder(list[str]), msgpack.Decoder(Envelope)


def envelopes(source, script, start=0, cuts=(), epoch=0):
    """What a sender makes of script[start:], stopping to send after the positions in `cuts`."""
    outbox, sent = Outbox(source, 1), []
    outbox.send_as(source, epoch)
    for mark, entry in list(enumerate(script))[start:]:
        outbox.tick(mark, entry) if isinstance(entry, Tick) else outbox.add(0, mark, entry)
        sent += outbox.take() if mark in cuts else []
    return [unpack(data, ENVELOPE) for _, data in sent + outbox.take()]


def receive(inbox, *sent):
    return [(tick, list(items)) for envelope in sent for tick, items in inbox.receive(envelope)]


def plain_twin(scripts):
    covered, latest = {}, []
    for script in scripts:
        last, waiting = None, []
        for entry in script:
            if not isinstance(entry, Tick):
                waiting.append(entry)
                continue
            tick = Tick(max(entry.time, last.time if last else entry.time), entry.sequence)
            if last is None or tick > last:
                covered.setdefault(tick, []).extend(waiting)
                last, waiting = tick, []
        latest.append(last or Tick(-1))
    return [(tick, covered[tick]) for tick in sorted(covered) if tick <= min(latest)]


entries = st.text("abc", min_size=1, max_size=3) | st.builds(Tick, st.integers(0, 6), st.integers(0, 2))


@given(
    st.lists(st.lists(entries, min_size=4, max_size=25), min_size=1, max_size=3),
    st.randoms(use_true_random=True),
)
def test_release_is_the_same_under_any_interleaving_repeats_and_restarts(scripts, random):
    queues = []
    for source, script in enumerate(scripts):
        queue, reached = [], 0
        for end in [*sorted(random.choices(range(len(script)), k=3)), len(script)]:  # a crash after each
            cuts = random.choices(range(len(script)), k=5)
            queue += envelopes(source, script[:end], random.randint(0, reached), cuts)
            reached = end
        queues.append(queue)
    store, released = MemoryStore(), []
    inbox = Inbox(store, len(scripts), TEXTS)
    while any(queues):
        released += receive(inbox, random.choice([queue for queue in queues if queue]).pop(0))
        if random.random() < 0.3:
            inbox.flush()
            inbox = Inbox(store, len(scripts), TEXTS)
    assert released == plain_twin(scripts)


def test_a_tick_waits_for_the_slowest_source_and_leaves_nothing_behind():
    store = MemoryStore()
    inbox = Inbox(store, 2, TEXTS)
    assert receive(inbox, *envelopes(1, ["b", Tick(1), "d", Tick(2)])) == []
    assert inbox.clock is None
    released = receive(inbox, *envelopes(0, ["a", Tick(1), "c", Tick(2)]))
    assert released == [(Tick(1), ["a", "b"]), (Tick(2), ["c", "d"])]
    assert (inbox.clock, store.records) == (2, {})


def test_a_later_sequence_applies_corrections_without_turning_the_clock_back():
    script = [Tick(9, 1), "correction", Tick(3, 1), Tick(3, 2)]
    released = receive(Inbox(MemoryStore(), 1, TEXTS), *envelopes(0, script))
    assert released == [(Tick(9, 1), []), (Tick(9, 2), ["correction"])]


def test_marks_start_afresh_in_a_new_epoch():
    inbox, old = Inbox(MemoryStore(), 1, TEXTS), envelopes(0, ["a", "b", Tick(1)])
    released = receive(inbox, *old, *envelopes(0, ["c", Tick(2)], epoch=1), *old)
    assert released == [(Tick(1), ["a", "b"]), (Tick(2), ["c"])]


def test_a_forwarded_sender_has_its_own_marks_and_waits_for_its_source():
    outbox = Outbox(0, 1)
    outbox.add(0, 50, "reading")
    outbox.send_as(-1, 0)
    outbox.add(0, 3, "entry")
    outbox.send_as(0, 0)
    outbox.tick(51, Tick(1))
    sent = [unpack(data, ENVELOPE) for _, data in outbox.take()]
    assert receive(Inbox(MemoryStore(), 1, TEXTS), *sent, *sent) == [(Tick(1), ["reading", "entry"])]


def test_a_large_tick_is_sent_in_small_envelopes():
    script = ["x" * 300] * 5000
    outbox = Outbox(0, 1)
    for mark, item in enumerate(script):
        outbox.add(0, mark << 40, item)
    outbox.tick(1 << 60, Tick(1))
    sent = [data for _, data in outbox.take()]
    assert max(map(len, sent)) < ENVELOPE_BYTES + 100
    inbox = Inbox(MemoryStore(), 1, TEXTS)
    assert receive(inbox, *(unpack(data, ENVELOPE) for data in sent)) == [(Tick(1), script)]
