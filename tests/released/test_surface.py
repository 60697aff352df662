"""Every signature and flag of each release is accepted, in its order and with its default."""

import json
from pathlib import Path

import pytest

from tests.released.surface import flags, signatures

FOLDER = Path(__file__).parent
RELEASED = json.loads((FOLDER / "surface.json").read_text())
SECOND = json.loads((FOLDER / "surface-0.2.json").read_text())
SIGNATURES = {name: entry for name, entry in RELEASED.items() if isinstance(entry, list)}
FLAGS = {name: entry for name, entry in RELEASED.items() if isinstance(entry, dict)}

# The released interval covered too seldom. None stands for the released value, wherever that
# value gave a result; test_python and test_commands check so.
OTHER_DEFAULTS = {
    ("Extreme", "interval='auto'"): "interval='gamma'",
    ("compare", "*score='fz0'"): "*score=None",
    "extremes --interval": "gamma",
    "estimate --confidence": None,
    "backtest --score": None,
}


def signature_faults(released, current):
    """The released parameters that moved or went, and the added ones that have no default."""
    positional = [p for p in released if not p.startswith("*")]
    faults = [p for i, p in enumerate(positional) if current[i : i + 1] != [p]]
    faults += [p for p in released if p[0] == "*" and p not in current and p[1:] not in current]
    return faults + [p for p in current if p not in released and "=" not in p and p[:2] != "**"]


@pytest.mark.parametrize(
    "current",
    [["b=1", "a", "*c=2"], ["a", "*b=1", "*c=2"], ["a", "b=1", "*c=3"], ["a", "b=1", "*c=2", "*d"]],
)
def test_a_broken_signature_is_noticed(current):
    assert signature_faults(["a", "b=1", "*c=2"], current)


@pytest.mark.parametrize("surface", [RELEASED, SECOND], ids=["0.1", "0.2"])
def test_signatures_are_accepted(surface):
    current = signatures()
    for name, released in ((n, entry) for n, entry in surface.items() if isinstance(entry, list)):
        expected = [OTHER_DEFAULTS.get((name, p), p) for p in released]
        assert signature_faults(expected, current[name]) == [], name


@pytest.mark.parametrize("surface", [RELEASED, SECOND], ids=["0.1", "0.2"])
def test_flags_are_accepted(surface):
    current, flags_then = (
        flags(),
        {n: entry for n, entry in surface.items() if isinstance(entry, dict)},
    )
    for name, released in flags_then.items():
        flag = current[name]
        assert flag.get("default") == OTHER_DEFAULTS.get(name, released.get("default")), name
        assert (flag["nargs"], flag.get("is_flag")) == (released["nargs"], released.get("is_flag"))
        assert flag.get("multiple", False) >= released.get("multiple", False), name
        assert "choices" not in flag or set(released["choices"]) <= set(flag["choices"]), name
    commands = {name.split()[0] for name in flags_then}
    required = {name for name, flag in current.items() if flag.get("required")}
    assert all(flags_then[name]["required"] for name in required if name.split()[0] in commands)


def test_the_program_uses_every_name_argument_and_flag():
    python = (FOLDER / "test_python.py").read_text()
    assert [name for name in SIGNATURES if f".{name.split('.')[-1]}" not in python] == []
    optional = {p.lstrip("*").split("=")[0] for ps in SIGNATURES.values() for p in ps if "=" in p}
    assert {name for name in optional if f"{name}=" not in python} == set()
    words = (FOLDER / "test_commands.py").read_text().replace('"', " ").split()
    assert {name.split()[1] for name in FLAGS if " -" in name} - set(words) == set()
