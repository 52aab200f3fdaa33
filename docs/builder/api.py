"""The API reference: an entry for every public name, from its docstring."""

import inspect

import lossympc

# Base classes whose members are left out, and members that only our own code calls.
FOREIGN = "Section, BaseModel, BaseException, Exception, ValueError, object"
INTERNAL = {
    "CheckReport": "add",
    "RunOptions": "given, unless, start_patience, patience, address",
}


def _entry(name: str) -> str:
    thing = getattr(lossympc, name)
    if inspect.isfunction(thing):
        return f".. autofunction:: lossympc.{name}"
    if issubclass(thing, Exception):
        return f".. autoexception:: lossympc.{name}\n   :members:\n   :show-inheritance:"
    # A scenario and a spec come from functions, so their long constructors would only mislead.
    arguments = "()" if hasattr(thing, "model_fields") or name == "CheckReport" else ""
    return (
        f".. autoclass:: lossympc.{name}{arguments}\n   :members:\n"
        f"   :inherited-members: {FOREIGN}\n"
        f"   :exclude-members: model_config, model_post_init, {INTERNAL.get(name, '')}"
    )


def _section(name: str) -> str:
    thing = getattr(lossympc, name)
    if inspect.isfunction(thing):
        return "Functions"
    return "Errors" if issubclass(thing, Exception) else "Classes"


def entries() -> str:
    """Markdown to follow docs/api.md."""
    names = [name for name in lossympc.__all__ if name != "__version__"]
    text = ""
    for section in ("Functions", "Classes", "Errors"):
        body = "\n\n".join(_entry(name) for name in names if _section(name) == section)
        text += f"\n## {section}\n\n```{{eval-rst}}\n{body}\n```\n"
    return text
