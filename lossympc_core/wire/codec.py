"""Messages to msgpack and back. Decoding trusts nothing."""

from collections.abc import Mapping

import msgpack
from pydantic import ValidationError

from lossympc_core.errors import LossyMPCError
from lossympc_core.wire.messages import ADDED, TYPES, VERSION, Fields, Message

STEP_BYTES = 2**16
"""The largest message on a data link. At the limit on dimensions, one takes 6 kB."""
CONTROL_BYTES = 2**25
"""The largest message on a control link, which carries matrices and traces."""


class BadMessage(LossyMPCError):
    """A message that must be dropped. `reason` is the name under which it is counted."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(f"{reason} ({detail[:200]})")
        self.reason = reason


def _sent(fields: Fields) -> dict[str, object]:
    return {key: one for key, one in vars(fields).items() if one is not None or key not in ADDED}


class Codec:
    """Encodes and decodes the messages of one run."""

    def __init__(self, run: str) -> None:
        self.run = run
        self.sizes: Mapping[str, int] = {}
        """The length that each vector field must have, once the run is configured."""
        self._packer = msgpack.Packer(default=_sent)

    def encode(self, message: Message) -> bytes:
        """One msgpack map."""
        envelope = {"v": VERSION, "run": self.run, "type": type(message).__name__.lower()}
        data: bytes = self._packer.pack(envelope | _sent(message))
        return data

    def decode(self, data: bytes, most_bytes: int) -> Message:
        """The message in `data`, or BadMessage."""
        if len(data) > most_bytes:
            raise BadMessage("oversized", f"{len(data)} bytes, and the limit is {most_bytes}")
        try:
            fields = msgpack.unpackb(data, max_ext_len=0)
        except (ValueError, TypeError, msgpack.UnpackException):
            raise BadMessage("malformed", "it is not msgpack") from None
        if not isinstance(fields, dict) or type(fields.get("v")) is not int:
            raise BadMessage("malformed", "it is not a map with a version")
        name = fields.get("type")
        it = name if isinstance(name, str) and name in TYPES else "it"
        if fields["v"] != VERSION:
            raise BadMessage("wrong-version", f"{it} has version {fields['v']}, not {VERSION}")
        if fields.get("run") != self.run:
            raise BadMessage("wrong-run", f"{it} belongs to another run")
        if it not in TYPES:
            shown = f" {name[:40]!r}" if isinstance(name, str) else ""
            raise BadMessage("malformed", f"its type{shown} is unknown")
        try:
            message = TYPES[it].model_validate(fields)
        except ValidationError as invalid:
            first = invalid.errors()[0]
            reason = "non-finite" if first["type"] == "finite_number" else "malformed"
            place = ".".join(map(str, (it, *first["loc"])))
            raise BadMessage(reason, f"{place}: {first['msg']}") from None
        self._check_sizes(message, it)
        for key in ADDED.intersection(self.sizes):
            if vars(message).get(key, ()) is None:
                raise BadMessage("wrong-shape", f"{it}.{key} is missing")
        return message

    def _check_sizes(self, fields: Fields, place: str) -> None:
        for key, value in vars(fields).items():
            if type(value) is list:
                if len(value) != self.sizes.get(key, len(value)):
                    detail = f"{place}.{key} has {len(value)} entries, not {self.sizes[key]}"
                    raise BadMessage("wrong-shape", detail)
            elif key == "input":
                self._check_sizes(value, f"{place}.{key}")
