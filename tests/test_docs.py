"""Every example in the README and the manual runs, and every link leads somewhere."""

import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from click.testing import CliRunner

from fdes._cli.main import main
from fdes._status import Status
from fdes._writing.metadata import TITLES

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def run_in_shell(line):
    """As a shell would, but in this process, which has fdes loaded."""
    match shlex.split(line, comments=True):
        case ["python", "-c", code]:
            exec(code, {})
        case ["fdes", *arguments]:
            result = CliRunner().invoke(main, arguments)
            assert result.exit_code == 0, (line, result.output, result.exception)
        case _:
            pytest.fail(f"a line of an sh block that no test runs: {line!r}")


@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text())], ids=lambda p: p.name
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for language, code in BLOCK.findall(page.read_text()):
        if language == "python":
            exec(compile(code, str(page), "exec"), namespace)
            continue
        for line in code.replace("\\\n", " ").splitlines():
            run_in_shell(line)
    plt.close("all")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_lead_to_files_and_headings():
    for page in PAGES:
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / name if name else page
            assert target.exists(), (page, name)
            assert not anchor or anchor in anchors(target), (page, name, anchor)


def test_the_reference_has_every_command_kind_and_status():
    def first_column(name):
        return set(re.findall(r"^\| `?(\w+)", (ROOT / "docs" / name).read_text(), re.MULTILINE))

    assert set(main.list_commands(None)) <= first_column("command-line.md")
    assert set(TITLES) - {"comparison"} <= first_column("file-format.md")  # Shares backtest's row.
    assert {str(code.value) for code in Status if code} <= first_column("conventions.md")
