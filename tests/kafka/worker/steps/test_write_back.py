from hypothesis import given
from hypothesis import strategies as st

from stream.kafka.worker.steps.write_back import PrefixedStore, WriteBack
from stream.pipeline.storage.store import MemoryStore

keys = st.text("ab/é", min_size=1, max_size=2)


@given(st.lists(st.tuples(keys, st.none() | st.binary(max_size=2), st.booleans()), min_size=5))
def test_it_behaves_as_a_plain_store_across_commits(changes):
    committed, plain = MemoryStore(), MemoryStore()
    committed.put("other", b"1")
    write_back = WriteBack(committed)
    section = PrefixedStore(write_back, "s/")
    for key, value, commit in changes:
        for store in (section, plain):
            store.delete(key) if value is None else store.put(key, value)
        for name, changed in write_back.take_changes().items() if commit else ():
            committed.delete(name) if changed is None else committed.put(name, changed)
        assert section.get(key) == plain.get(key)
        assert all(list(section.items(prefix)) == list(plain.items(prefix)) for prefix in ("", "a"))


def test_a_record_that_comes_and_goes_between_commits_is_never_written():
    committed = MemoryStore()
    committed.put("old", b"1")
    store = WriteBack(committed)
    store.put("brief", b"2")
    store.delete("brief")
    store.delete("old")
    assert store.take_changes() == {"old": None}
