"""The connection file: all that one party needs in order to join a run."""

import os
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, ValidationError

from lossympc_core.errors import InputError
from lossympc_core.wire.messages import Fields

Key = Annotated[str, Field(pattern=r"^[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}$")]
"""A CURVE key in ZeroMQ's Z85 text form."""


class Connection(Fields):
    """It holds one party's secret key, and only the public keys of the others."""

    format: Literal[1] = 1
    run: str
    role: str
    endpoint: Annotated[str, Field(pattern=r"^tcp://[0-9.]+:[0-9]+$")]
    """Where the orchestrator listens for this party."""
    secret_key: Key
    public_keys: dict[str, Key]
    """By role, and for "orchestrator"."""

    def write(self, path: Path) -> None:
        """Create the file with mode 0600. It appears whole, or not at all."""
        draft = path.with_suffix(".part")
        draft.unlink(missing_ok=True)
        with open(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:  # noqa: PTH123
            file.write(self.model_dump_json(indent=2) + "\n")
        draft.replace(path)

    @classmethod
    def read(cls, path: Path, role: str) -> "Connection":
        """The file at `path`, which must be the one for `role`."""
        remedy = f"Use the {role}.json that `lossympc run` wrote for this run"
        try:
            with path.open("rb") as file:
                connection = cls.model_validate_json(file.read(2**16))
        except OSError as error:
            raise InputError(str(path), f"cannot read it ({error.strerror})", remedy) from None
        except ValidationError:
            raise InputError(str(path), "it is not a connection file", remedy) from None
        if connection.role != role:
            raise InputError(str(path), f"it is the file for the {connection.role}", remedy)
        return connection
