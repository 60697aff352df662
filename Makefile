PYTHON ?= python3
BIN := .venv/bin
DATA ?=

.PHONY: demo test benchmarks clean

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

demo: .venv/installed
	mkdir -p demo
	$(BIN)/fdes estimate datasets/indices.csv -o demo/risk.nc --plot demo/risk.png
	$(BIN)/fdes forecast datasets/indices.csv -o demo/forecasts.nc --plot demo/forecasts.png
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

benchmarks: .venv/installed
	$(BIN)/python -m benchmarks $(DATA)

clean:
	rm -rf .venv demo dist
