"""The public surface of the installed fdes, as plain data.

``surface.json`` and ``surface-0.2.json`` are what this file printed when run with releases 0.1 and
0.2. Never regenerate them.
"""

import inspect
import json

import click

import fdes
from fdes._cli.main import main

FIT_METHODS = ("predict", "grid", "bootstrap", "distribution", "summary", "wald", "path", "stress")
PREFIXES = {"KEYWORD_ONLY": "*", "VAR_POSITIONAL": "...", "VAR_KEYWORD": "**"}


def parameters(function):
    """Each parameter in order, as ``name``, or ``*name`` if keyword-only, and its ``=default``."""
    return [
        PREFIXES.get(p.kind.name, "") + p.name + ("" if p.default is p.empty else f"={p.default!r}")
        for p in inspect.signature(function).parameters.values()
        if p.name != "self"
    ]


def signatures():
    """The parameters of every public function and class, and of the methods of models and fits."""
    public = {}
    for name in fdes.__all__:
        member = getattr(fdes, name)
        if inspect.ismodule(member):
            public |= {f"{name}.{inner}": getattr(member, inner) for inner in member.__all__}
        elif callable(member) and not name.endswith(("Error", "Warning")):
            public[name] = member
    public |= {f"{name}.fit": each.fit for name, each in public.items() if hasattr(each, "fit")}
    y = fdes.simulate.heavy_tailed(200).y
    for model in (fdes.InterquantileRegression(), fdes.Extreme()):
        fit = model.fit(y, alpha=0.01, tail="upper")
        owner = f"{type(model).__name__}.fit()"
        public |= {f"{owner}.{m}": getattr(fit, m) for m in FIT_METHODS if hasattr(fit, m)}
    return {name: parameters(member) for name, member in sorted(public.items())}


def flags():
    """What each argument and flag of each command takes, and its default."""
    context = click.Context(main)
    listing = {}
    for command in main.list_commands(context):
        for parameter in main.get_command(context, command).params:
            info = parameter.to_info_dict() | {"choices": getattr(parameter.type, "choices", None)}
            keys = ("nargs", "multiple", "required", "is_flag", "default", "choices")
            kept = {key: info[key] for key in keys if info.get(key) is not None}
            kept = {key: value for key, value in kept.items() if value is not False}
            for spelling in info["opts"] + info["secondary_opts"]:
                listing[f"{command} {spelling}"] = kept
    return json.loads(json.dumps(listing))


if __name__ == "__main__":
    rows = [f"{json.dumps(k)}: {json.dumps(v)}" for k, v in (signatures() | flags()).items()]
    print("{\n" + ",\n".join(rows) + "\n}")
