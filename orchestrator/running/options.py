"""How a run's processes are laid out and supervised."""

import ipaddress
import math
import socket
from collections.abc import Sequence
from dataclasses import dataclass

from lossympc_core.errors import InputError, suggest
from lossympc_core.usercode.patience import Patience
from lossympc_core.wire.messages import ROLES


class _Unset(float):
    """A default, which can be told from the same number given on purpose."""


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    """The flags of `lossympc run` that concern its processes."""

    realtime: bool = False
    """Pace the plant at dt on the wall clock, instead of running in lockstep."""
    speed: float = 1.0
    """In real time, how many simulated seconds pass in one real second."""
    external: Sequence[str] = ()
    """The roles that the user starts: plant, sensor_channel or controller."""
    bind: str = "127.0.0.1"
    """The address of this host on which the run listens."""
    timeout: float = _Unset(10.0)
    """Seconds for which a node may be silent before the run fails.

    If it is given, it also limits each call of the user's code in an in-process run.
    """
    start_timeout: float | None = None
    """Seconds for all nodes to get ready. By default 30, or 600 with an external role."""

    def __post_init__(self) -> None:
        given = [self.external] if isinstance(self.external, str) else self.external
        roles = [part.strip().lower().replace("-", "_") for one in given for part in one.split(",")]
        for role in roles:
            if role not in ROLES:
                raise InputError("--external", f"unknown role '{role}'", suggest(role, ROLES))
        object.__setattr__(self, "external", tuple(roles))
        for name in ("speed", "timeout", "start_timeout"):
            value = getattr(self, name)
            if value is not None and not 0 < value < math.inf:
                flag = "--" + name.replace("_", "-")
                raise InputError(flag, f"found {value:g}", "Give a positive number")
        if self.speed != 1 and not self.realtime:
            raise InputError("--speed", "it applies to real time only", "Add --realtime")

    @classmethod
    def given(cls, options: object) -> "RunOptions":
        """`options`, or the defaults for None."""
        if options is not None and not isinstance(options, RunOptions):
            remedy = "Give a RunOptions. Settings go to load_scenario or change_scenario"
            raise InputError("options", f"found a {type(options).__name__}", remedy)
        return options or cls()

    def unless(self, in_process: bool) -> "RunOptions | None":
        """These options, or None for a run in one process, which they must then allow."""
        if in_process and (self.realtime or self.external):
            cause = "--realtime and --external need separate processes"
            raise InputError("--in-process", cause, "Leave out one or the other")
        return None if in_process else self

    @property
    def start_patience(self) -> float:
        """`start_timeout`, or its default."""
        return self.start_timeout or (600.0 if self.external else 30.0)

    @property
    def patience(self) -> Patience:
        """How long the user's code may take in an in-process run."""
        timeout = None if isinstance(self.timeout, _Unset) else self.timeout
        return Patience.given(timeout, self.start_timeout)

    def address(self) -> str:
        """`bind` as an IPv4 address that this host has."""
        remedy = "Give the IPv4 address by which the other hosts reach this one"
        try:
            with socket.socket() as trial:
                trial.bind((self.bind, 0))
                address: str = trial.getsockname()[0]
        except (OSError, TypeError, ValueError):
            raise InputError("--bind", f"this host has no address '{self.bind}'", remedy) from None
        if ipaddress.ip_address(address).is_unspecified:
            raise InputError("--bind", f"no peer can connect to '{self.bind}'", remedy)
        return address
