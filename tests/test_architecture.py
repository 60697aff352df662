import ast
import graphlib
import inspect
import os
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

import fdes
from fdes._cli.main import main

PACKAGE = Path(fdes.__file__).parent
LAYERS = [
    "__main__",
    "_cli",
    "sklearn",
    "extend",
    "_battery",
    "plot",
    "_report",
    "_batch",
    "_storage",
    "_portfolio",
    "_evaluation",
    "simulate",
    "_simulate",
    "_forecasting",
    "_models",
    "_panel",
    "semimetrics",
    "_numerics",
    "datasets",
    "_intake",
    "_reading",
    "_writing",
    "_labels",
    "_settings",
    "_status",
    "_errors",
    "_types",
    "_version",
]


MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): path
    for path in PACKAGE.rglob("*.py")
    if path.name != "__init__.py"
}


def imported_modules(path):
    """Every file of fdes that `path` imports, inside functions and for type checks too."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            names = [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (name for name in names if name in MODULES)


def layer(module):
    return LAYERS.index(module.split(".")[1])


def test_imports_point_down():
    for module, path in MODULES.items():
        assert [name for name in imported_modules(path) if layer(name) < layer(module)] == [], path


def test_no_files_import_each_other_in_a_circle():
    graph = {module: set(imported_modules(path)) for module, path in MODULES.items()}
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(MODULES)


def public_objects():
    for name in set(fdes.__all__) - {"__version__"}:
        value = getattr(fdes, name)
        if inspect.ismodule(value):
            yield from ((f"{name}.{inner}", getattr(value, inner)) for inner in value.__all__)
        else:
            yield name, value


def test_every_public_name_has_an_example_and_is_in_the_api_page():
    page = (PACKAGE.parent / "docs" / "api.md").read_text()
    assert [name for name, value in public_objects() if ">>>" not in (value.__doc__ or "")] == []
    assert [name for name, _ in public_objects() if f"`{name}" not in page] == []


def test_every_other_module_is_private():
    modules = {path.stem for path in PACKAGE.iterdir() if not path.name.startswith("_")}
    assert modules - {"py"} == {"datasets", "extend", "plot", "semimetrics", "simulate", "sklearn"}


def python(code, **environment):
    return subprocess.run(
        [sys.executable, "-c", code],
        env=os.environ | environment,
        capture_output=True,
        text=True,
        check=True,
    ).stdout


@pytest.mark.parametrize(
    "code",
    ["import fdes", "from fdes._cli.main import main; main(['--help'], standalone_mode=False)"],
)
def test_start_up_loads_nothing_heavy(code):
    heavy = "{'numba', 'skfda', 'dask', 'matplotlib', 'pandas'}"
    assert python(f"{code}; import sys; print({heavy} & set(sys.modules))").endswith("set()\n")


def test_a_warm_estimate_loads_only_what_it_needs(tmp_path):
    arguments = ["estimate", str(fdes.datasets.path("indices")), "-o", str(tmp_path / "risk.nc")]
    assert CliRunner().invoke(main, arguments).exit_code == 0  # Fills numba's cache.
    code = f"from fdes._cli.main import main; main({arguments}, standalone_mode=False)"
    loaded = python(f"{code}; import sys; print(*sys.modules)").splitlines()[-1].split()
    heavy = {"arch", "distributed", "matplotlib", "openpyxl", "skfda", "statsmodels"}
    heavy |= {f"scipy.{name}" for name in ("interpolate", "optimize", "signal", "spatial", "stats")}
    heavy |= {"numba.np.arraymath"}  # Comes with the compiler.
    assert "numba" in loaded
    assert heavy & set(loaded) == set()


def test_compiled_code_runs_where_no_cache_can_be_written():
    code = (
        "from numba.core import caching; caching.CacheImpl._locator_classes = []\n"
        "import numpy; from fdes._numerics.linear import dot\n"
        "print(int(dot(numpy.ones(2), numpy.ones(2))), dot.stats.cache_path)"
    )
    assert python(code) == "2 None\n"


def test_commands_only_parse_call_and_print():
    """Without array libraries, readers or warnings, a command cannot decide what data mean."""
    libraries = {"numpy", "pandas", "xarray", "scipy", "pyarrow", "dask"}
    judging = {"kinds", "behaviour", "quality", "grids", "holes", "timing", "response"}
    below = ("fdes._reading", "fdes._numerics", *(f"fdes._intake.{name}" for name in judging))
    reshaping = {"shift", "resample", "reindex", "where", "fillna", "diff", "dropna", "sort_index"}
    faults = []
    for path in (PACKAGE / "_cli").glob("*.py"):
        tree = ast.parse(path.read_text())
        tree.body = [n for n in tree.body if not ast.unparse(n).startswith("if TYPE_CHECKING")]
        for node in ast.walk(tree):
            names = []
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [getattr(node, "module", ""), *(alias.name for alias in node.names)]
            elif isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute):
                names = [node.func.attr]
            faults += [
                (path.name, name)
                for name in names
                if name.startswith(below) or name.split(".")[0] in libraries | reshaping | {"warn"}
            ]
    assert faults == []
