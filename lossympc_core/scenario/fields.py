"""The building blocks of the scenario model: a strict section, and the types of its values."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pydantic

from lossympc_core.arrays import Array, masked
from lossympc_core.errors import InputError, suggest
from lossympc_core.loss.profiles import LossProfile
from lossympc_core.loss.syntax import parse_loss
from lossympc_core.readers.matrices.spelling import parse_scalar
from lossympc_core.readers.matrices.values import parse_array, parse_series


def base_folder(info: pydantic.ValidationInfo) -> Path:
    """The folder that relative paths in the scenario start from."""
    return Path((info.context or {}).get("base", "."))


def _array(value: object, info: pydantic.ValidationInfo) -> Array:
    return parse_array(value, base_folder(info), "", info.field_name or "")


def _series(value: object, info: pydantic.ValidationInfo) -> Array:
    return parse_series(value, base_folder(info), "", info.field_name or "")


def _loss(value: object, info: pydantic.ValidationInfo) -> LossProfile:
    return parse_loss(value, base_folder(info), "")


def _word(value: object) -> object:
    return value.strip().lower().replace("_", "-") if isinstance(value, str) else value


def _number(value: object) -> object:
    if masked(value):
        raise InputError("", "it is masked", "Give a number")
    if isinstance(value, bool):
        raise InputError("", f"wanted a number, found {str(value).lower()}", "Write a number")
    if isinstance(value, str) and (number := parse_scalar(value)) is not None:
        # A long seed has more digits than a float keeps.
        return value if value.isascii() and value.strip().isdecimal() else number
    return value.item() if isinstance(value, np.generic) else value


def _floats(value: object) -> Array:
    array = np.asarray(value)
    if array.dtype.kind not in "iuf":
        raise ValueError("only numbers can stand for a matrix here")
    return np.array(array, dtype=np.float64, order="C")


AS_LISTS = pydantic.PlainSerializer(np.ndarray.tolist, when_used="json")
Numbers = Annotated[Array, pydantic.PlainValidator(_floats), AS_LISTS]
"""Unlike a scenario's matrix it is never text or a file, since it may come from a socket."""
Matrix = Annotated[Array, pydantic.PlainValidator(_array), AS_LISTS]
Series = Annotated[Array, pydantic.PlainValidator(_series), AS_LISTS]
"""A matrix with a row for each step."""
Loss = Annotated[
    LossProfile,
    pydantic.PlainValidator(_loss),
    pydantic.PlainSerializer(lambda profile: profile.text, when_used="json"),
]
Word = pydantic.BeforeValidator(_word)
Real = Annotated[float, pydantic.Field(allow_inf_nan=False), pydantic.BeforeValidator(_number)]
Whole = Annotated[int, pydantic.BeforeValidator(_number)]
Discount = Annotated[Real, pydantic.Field(gt=0, lt=1)]


class Section(pydantic.BaseModel):
    """A table of a scenario. An unknown key is an error; letter case matters only to break ties."""

    model_config = pydantic.ConfigDict(
        frozen=True, extra="forbid", defer_build=True, ser_json_inf_nan="constants"
    )

    @classmethod
    def key(cls, typed: str) -> str:
        """The key that the user means by `typed`."""
        if typed in cls.model_fields:
            return typed
        folded = typed.strip().lower().replace("-", "_")
        matches = [name for name in cls.model_fields if name.lower() == folded]
        if len(matches) > 1:
            cause = f"it could mean {' or '.join(matches)}"
            raise InputError(typed, cause, "Write the one that you mean")
        if not matches:
            raise InputError(typed, "unknown key", suggest(typed, cls.model_fields))
        return matches[0]

    @pydantic.model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        known: dict[str, Any] = {}
        for typed, value in table.items():
            key = cls.key(str(typed))
            if key in known:
                raise InputError(key, "it is given twice", "Remove one of the two")
            known[key] = value
        return known
