PYTHON ?= python3
BIN := .venv/bin
DATA ?=
TESTS ?=
SP500 := datasets/indices.csv --columns SP500 --start 2014-01-03 --end 2018-12-28

.PHONY: demo test test-lowest benchmarks clean

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

demo: .venv/installed
	mkdir -p demo
	$(BIN)/fdes estimate $(SP500) --covariates datasets/vix.csv -o demo/risk.nc
	$(BIN)/fdes report demo/risk.nc
	$(BIN)/fdes forecast $(SP500) --covariates datasets/vix.csv -o demo/with-vix.nc
	$(BIN)/fdes forecast $(SP500) -o demo/without.nc
	$(BIN)/fdes backtest demo/with-vix.nc demo/without.nc
	$(BIN)/fdes report demo/with-vix.nc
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
