"""One topic of a head-end: turns its messages into ours."""

import logging

from stream.errors import InputError
from stream.kafka.head_end.avro import AvroDecoder
from stream.messages.internal import Reading, Rejection
from stream.messages.limits import Unusable, check_size
from stream.messages.readings import encode_event, encode_reading
from stream.messages.strict_json import load_json
from stream.readers.documents import Items, MessageReader, is_document
from stream.readers.options import checked_options
from stream.readers.profile.model import load_profile

log = logging.getLogger(__name__)

Message = tuple[bytes | None, bytes]  # key and value


class HeadEndSource:
    def __init__(self, profile_path: str, default_timezone: str) -> None:
        profile = load_profile(profile_path)
        try:
            if not profile.topic:
                raise InputError('a worker needs the head-end\'s topic, as in topic = "hes.readings"')
            self.topic, self._is_stated = profile.topic, bool(profile.columns)
            self._reader = MessageReader(checked_options(profile, default_timezone=default_timezone))
            self._avro = AvroDecoder(profile.avro) if profile.avro else None
        except InputError as error:
            raise InputError(f"the profile {profile_path}: {error}") from None

    async def prepare(self, values: list[bytes]) -> None:
        """Before `translate`, fetch what it needs."""
        if self._avro:
            await self._avro.prepare(values)

    def translate(self, key: bytes | None, value: bytes) -> tuple[list[Message], Rejection | None]:
        """Our messages, and the rejection of whatever could not be used."""
        if not self._is_stated and not is_document(value):
            return [(key, value)], None  # one of ours, which the intake checks
        try:
            items, fault = self._read(key, value)
        except InputError as error:
            cause = error.cause if isinstance(error, Unusable) else "bad-document"
            return [], Rejection(cause, str(error), value)
        except (OSError, MemoryError):
            raise
        except Exception as error:  # stopping would let one message stop every worker, again and again
            log.exception("cannot parse a message of %s", self.topic)
            return [], Rejection("parser-error", f"the parser failed: {type(error).__name__}", value)
        messages: list[Message] = [
            (item.meter.encode(), encode_reading(item) if isinstance(item, Reading) else encode_event(item))
            for item in items
        ]
        meters = {item.meter for item in items}
        meter = meters.pop() if len(meters) == 1 else None
        return messages, Rejection("bad-document", fault, value, meter) if fault else None

    def _read(self, key: bytes | None, value: bytes) -> tuple[Items, str]:
        check_size(value)
        if not self._avro and is_document(value):
            return self._reader.document(value)
        record = self._avro.decode(value) if self._avro else load_json(value)
        return self._reader.record(record, key.decode(errors="replace") if key else None)
