"""Checks the uses that the stand-in recorded against the installed CuPy."""

import inspect
import re
from operator import attrgetter


def misuses(cupy, uses):
    return sorted(f"{use[0]}: {fault}" for use in uses if (fault := _fault(cupy, *use)))


def _fault(cupy, name, count, keywords):
    try:
        target = attrgetter(name)(cupy)
    except AttributeError:
        return "it does not exist"
    if count is None or name.endswith("__"):  # Python itself fixes the arguments of an operator
        return ""
    try:
        _signature(target).bind(*range(count), **dict.fromkeys(keywords))
    except TypeError as error:
        return str(error)
    return ""


def _signature(function):
    """Without `self`. What Cython compiled has its signature only in the first line of its documentation."""
    try:
        parameters = inspect.signature(function).parameters.values()
        return inspect.Signature([parameter for parameter in parameters if parameter.name != "self"])
    except ValueError:
        documented = re.match(r"[\w.]+\((.*)\)", function.__doc__.strip())[1].replace("\\", "")
    # Cython's types go, and the defaults, which may name anything.
    bare = [re.sub(r"^(?:[\w.]+ )*([*/\w]+)(?::[^=]*)?(=?).*", r"\1\2", part) for part in documented.split(", ")]
    listed = ", ".join(part + "None" * part.endswith("=") for part in bare if part != "self")
    return inspect.signature(eval(f"lambda {listed}: None"))
