"""A node's side of docs/protocol.md, without sockets or clocks: bytes in, messages out."""

from collections import Counter
from collections.abc import Mapping

from lossympc_core.errors import RunError
from lossympc_core.wire import messages as m
from lossympc_core.wire.codec import CONTROL_BYTES, STEP_BYTES, BadMessage, Codec


class Protocol:
    """One node's state from hello to stopped. `links` has the form of `messages.LINKS`."""

    def __init__(self, role: str, run: str, links: Mapping[str, tuple[str, str]]) -> None:
        self.binds = {link: peer for link, (binder, peer) in links.items() if binder == role}
        self.connects = {link: binder for link, (binder, peer) in links.items() if peer == role}
        self.peers = self.binds | self.connects
        """The role at the other end of each of this node's data links."""
        self.codec = Codec(run)
        self.config: m.Configure | None = None
        self.k = self.until = 0
        """The step that this node is working on, and the first that may not run yet."""
        self.waiting_for = ""
        self.unread: dict[str, m.Message] = {}
        """For each link, a message that has been received but neither taken nor dropped."""
        self._dropped: Counter[str] = Counter()
        self._last_drop = self._last_drop_from = ""

    def read_control(self, data: bytes) -> m.Message:
        """The orchestrator's message in `data`. A bad one ends the run."""
        try:
            return self.codec.decode(data, CONTROL_BYTES)
        except BadMessage as bad:
            raise RunError(f"a message from the orchestrator was {bad}") from None

    def obey(self, message: m.Message, refused_peers: int) -> m.Alive | None:
        """Act on a message of the orchestrator, and give the answer if it has one."""
        if isinstance(message, m.Configure):
            self.config, self.codec.sizes = message, message.sizes
        elif isinstance(message, m.Advance):
            self.until = max(self.until, message.k)
        elif isinstance(message, m.Probe | m.Stop):
            return (m.Alive if isinstance(message, m.Probe) else m.Stopped)(
                k=self.k,
                waiting_for=self.waiting_for,
                dropped=dict(self._dropped + Counter({"refused-peer": refused_peers})),
                last_drop=self._last_drop,
                last_drop_from=self._last_drop_from,
            )
        return None

    def receive(self, link: str, data: bytes) -> None:
        """Decode a frame for `take`, or drop it. The link must have nothing unread."""
        try:
            self.unread[link] = self.codec.decode(data, STEP_BYTES)
        except BadMessage as bad:
            self._drop(link, bad)

    def take(self, link: str, kind: type[m.M], k: int, ahead: int = 0) -> m.M | None:
        """The unread message, if it has this kind and step. Any other is dropped and counted.

        But one up to `ahead` steps later stays unread: it shows that step k's will never come.
        """
        if (message := self.unread.pop(link, None)) is None:
            self.waiting_for = f"{kind.__name__.lower()}({k}) from the {self.peers[link]}"
        elif isinstance(message, kind) and message.k == k:
            return message
        elif isinstance(message, kind) and k < message.k <= k + ahead:
            self.unread[link] = message
        else:
            detail = f"{type(message).__name__.lower()}({message.k}) came in step {k}"
            self._drop(link, BadMessage("stale" if message.k < k else "out-of-order", detail))
        return None

    def _drop(self, link: str, bad: BadMessage) -> None:
        self._dropped[bad.reason] += 1
        self._last_drop, self._last_drop_from = str(bad), self.peers[link]
