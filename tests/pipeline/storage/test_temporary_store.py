import random

from stream.pipeline.storage import temporary_store
from stream.pipeline.storage.store import MemoryStore
from stream.pipeline.storage.temporary_store import TemporaryStore


def test_it_equals_a_store_in_memory(monkeypatch):
    monkeypatch.setattr(temporary_store, "HELD_BYTES", 2000)
    chance, store, twin = random.Random(0), TemporaryStore(), MemoryStore()
    keys = [
        "clock",
        "/clock",
        "clock/",
        *(f"d/{meter}/{day}" for meter in ("a", "a/1", "é\0") for day in range(9)),
    ]
    for _ in range(2000):
        key, value = chance.choice(keys), chance.randbytes(chance.randrange(20))
        action, given = chance.choice([("put", (key, value)), ("delete", (key,)), ("get", (key,))])
        assert getattr(store, action)(*given) == getattr(twin, action)(*given)
    assert store._database and list(store.items("d/a")) == list(twin.items("d/a"))
