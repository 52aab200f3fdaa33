"""On import, name any module of the user's that hides one of our packages. None of it is run."""

from importlib.util import find_spec
from pathlib import Path

for _name in ("plant", "sensor_channel", "controller", "orchestrator"):
    _found = find_spec(_name)
    _ours = Path(__file__).resolve().parent.parent / _name / "__init__.py"
    if _found and _found.origin and Path(_found.origin).resolve() != _ours:
        raise ImportError(
            f"{_found.origin} clashes with lossympc's own package '{_name}', and hides it. "
            f"Rename yours, say to my_{_name}.py, or move it to a subfolder. A scenario can still "
            "name the file, and the `lossympc` command works beside it."
        )
