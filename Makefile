PYTHON ?= python3
BIN := .venv/bin
DATA ?=
TESTS ?=

.PHONY: demo test test-lowest benchmarks clean

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

demo: .venv/installed
	mkdir -p demo
	$(BIN)/fdes estimate datasets/bars.csv -o demo/risk.nc --plot demo/risk.png
	$(BIN)/fdes forecast datasets/bars.csv -o demo/forecasts.nc --plot demo/forecasts.png
	$(BIN)/fdes backtest demo/forecasts.nc
	$(BIN)/fdes report demo/forecasts.nc -o demo/report.html
	$(BIN)/fdes portfolio datasets/stocks.csv datasets/positions.csv -o demo/book.nc \
		--table demo/book.xlsx --plot demo/book.png
	$(BIN)/fdes report demo/book.nc

test: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -q -n 2 --dist loadfile

# The tests again, with each dependency at the lower bound that pyproject.toml declares.
.venv-lowest/installed: pyproject.toml
	$(PYTHON) -m venv --clear .venv-lowest
	sed -n 's/^    "\([A-Za-z0-9-]*\).*>=\([0-9.]*\)",.*/\1==\2/p' $< > .venv-lowest/bounds.txt
	.venv-lowest/bin/python -m pip install --quiet -c .venv-lowest/bounds.txt --editable ".[dev]"
	touch $@

test-lowest: .venv-lowest/installed
	NUMBA_CACHE_DIR=$(CURDIR)/.venv-lowest/numba .venv-lowest/bin/pytest -q $(TESTS)

benchmarks: .venv/installed
	$(BIN)/python -m benchmarks $(DATA)

clean:
	rm -rf .venv .venv-lowest demo dist
