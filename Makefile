PYTHON ?= python3
BIN := .venv/bin

.PHONY: reproduce test lint regression arena bench coverage wheel

# Rerun the five papers, and write results/ with its scoreboard.
reproduce: .venv/.base
	$(BIN)/emcompare reproduce

test: .venv/.dev
	$(BIN)/pytest -q -n auto --maxprocesses 4

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Rerun the papers elsewhere, and fail if a count or an estimate has left the tracked one. The
# tracked runs are copied out, because a summary.json beside them may be from before a `git pull`.
regression: .venv/.base
	rm -rf build/tracked && mkdir -p build/tracked
	tar -cf - results/verdicts*.json results/*/runs.json | tar -xf - -C build/tracked
	$(BIN)/emcompare reproduce --out build/regression
	$(BIN)/emcompare diff build/tracked/results build/regression

# Renew the stored runs that `challenge` uses, and the comparisons behind docs/algorithms.md and
# docs/standard-errors.md. If it is interrupted, the same command does only the rest.
JOBS ?= 2
arena: .venv/.base
	$(BIN)/emcompare run arena arena_hard arena_large london_starts errors_all --jobs $(JOBS) --resume
	$(BIN)/python benchmarks/arenas.py

# Time the public calls. The other scripts in benchmarks/ count passes, and are run by name.
bench: .venv/.bench
	$(BIN)/python benchmarks/default_calls.py
	$(BIN)/python benchmarks/peers.py
	$(BIN)/python benchmarks/overheads.py
	$(BIN)/python benchmarks/growth.py
	$(BIN)/python benchmarks/default_errors.py
	$(BIN)/python benchmarks/first_fit.py

# The tables of docs/standard-errors.md: coverage of intervals, precision, and the size of G².
coverage: .venv/.base
	$(BIN)/python benchmarks/interval_coverage.py
	$(BIN)/python benchmarks/error_methods.py
	$(BIN)/python benchmarks/deviance_size.py

# Build the wheel, and use it from a clean environment outside the checkout.
wheel: .venv/.base
	PYTHON=$(BIN)/python .ci/wheel

.venv/.base: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.dev .venv/.bench: .venv/.%: .venv/.base
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@
