"""Names, numbers and models as a reader would write them."""

import ast
import re
from typing import Any

import xarray as xr

from fdes._labels import show_label
from fdes._report.numbers import figures
from fdes._status import EXPLANATIONS, Status

_LONGEST_MODEL_LINE = 88


def name_of(label: Any, longest: int | None = None) -> str:
    """A label from a user's file on one line, cut in the middle if it is too long."""
    text = f"{label:g}" if isinstance(label, float) else show_label(label)
    text = "".join(char if char.isprintable() else " " for char in text)
    if longest is None or len(text) <= longest:
        return text
    return f"{text[: longest // 2]}…{text[1 - longest // 2 :]}"


def some_of(labels: Any, most: int = 6) -> str:
    more = f" and {len(labels) - most:,} more" if len(labels) > most else ""
    return ", ".join(map(name_of, labels[:most])) + more


def label_along(dim: Any, label: Any) -> str:
    """A label that stands alone: a bare number needs the name of its dimension."""
    if dim == "alpha":
        return level_words(label)
    is_number = getattr(label, "dtype", None) is not None and label.dtype.kind in "iuf"
    return f"{name_of(dim)} {name_of(label)}" if is_number else name_of(label)


def level_words(alpha: float) -> str:
    return f"α = {100 * alpha:.4g}%"


def in_words(codes: Any) -> list[str]:
    return [EXPLANATIONS[Status(code)] for code in codes]


def ahead(result: xr.Dataset) -> str:
    horizon = result.attrs.get("horizon", 1)
    return "in the next period" if horizon == 1 else f"over the next {horizon} periods"


def units_of(array: xr.DataArray) -> str:
    units = name_of(array.attrs.get("units", "1"))
    return {"percent": "%", "1": "units of the data"}.get(units, units)


def amount(value: float, like: xr.DataArray) -> str:
    """A loss with its units, for a sentence."""
    units = units_of(like)
    suffix = {"%": "%", "units of the data": ""}.get(units, f" {units}")
    return figures(value, 3) + suffix


def _indented(node: ast.expr, lead: str, depth: int) -> list[str]:
    margin = "    " * depth
    line = margin + lead + ast.unparse(node)
    if len(line) <= _LONGEST_MODEL_LINE or not isinstance(node, ast.Call | ast.List):
        return [line]
    if isinstance(node, ast.List):
        opening, closing, parts = "[", "]", [("", item) for item in node.elts]
    else:
        opening, closing = f"{ast.unparse(node.func)}(", ")"
        parts = [("", item) for item in node.args]
        parts += [(f"{item.arg}=", item.value) for item in node.keywords]
    lines = [margin + lead + opening]
    for name, part in parts:
        lines += _indented(part, name, depth + 1)
        lines[-1] += ","
    return [*lines, margin + closing]


def model_in_full(model: str) -> str:
    """The `model` attribute, with nested models on lines of their own."""
    try:
        return "\n".join(_indented(ast.parse(model, mode="eval").body, "", 0))
    except (SyntaxError, ValueError):
        return model


def model_in_brief(model: str) -> str:
    """The `model` attribute if it is short, or else how its models are nested."""
    if len(model) <= _LONGEST_MODEL_LINE:
        return model
    try:
        return _outline(ast.parse(re.sub(r"<\w+>", "...", model), mode="eval").body)
    except (SyntaxError, ValueError):
        return model.partition("(")[0]


def _outline(node: ast.expr) -> str:
    if isinstance(node, ast.List):
        parts = [_outline(item) for item in node.elts]
        return f"{len(parts)} × {parts[0]}" if len(set(parts)) == 1 else " and ".join(parts)
    if not isinstance(node, ast.Call):
        return ""
    inner = [_outline(item.value) for item in node.keywords if item.arg in ("model", "models")]
    joint = " of " if any(item.arg == "models" for item in node.keywords) else " "
    return joint.join([ast.unparse(node.func), *inner])
