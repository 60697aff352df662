import re

import click
import pytest
from click.testing import CliRunner

from fdes._cli.main import COMMANDS, main


@pytest.mark.parametrize("name", [name for name in COMMANDS if name != "report"])
def test_help_has_each_option_once_and_a_few_common_ones_first(name):
    text = CliRunner().invoke(main, [name, "--help"]).output
    _, first, common, *others = re.split(r"(?m)^(\S.*):$", text)
    assert first == "Common options" and "--output" in common and others
    assert len(re.findall(r"(?m)^  -", common)) <= 12
    listed = re.findall(r"(?m)^  (?:-\w, )?(--[\w-]+)", text)
    options = (p for p in main.get_command(None, name).params if isinstance(p, click.Option))
    shown = [option.opts[0] for option in options if not option.hidden]
    assert sorted(listed) == sorted(["--help", *shown])
