# Each target sets up .venv as far as it needs to. On Windows, see docs/guides/own-book.md.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo dashboard test test-more test-all test-oldest lint docs bench bench-quick

demo: .venv/base
	$(BIN)/dewitt demo

# Superset on loopback, over the demo's month ends or over DATABASE.
MONTH_ENDS := demo-month-ends/out/reports/2025-12-31.html
DEMO_DATABASE := demo-month-ends/out/valuations.duckdb
DATABASE ?= $(DEMO_DATABASE)
PORT ?= 8088
dashboard: .venv/superset/installed $(if $(filter $(DEMO_DATABASE),$(DATABASE)),$(MONTH_ENDS))
	.venv/superset/bin/python dashboard/start.py "$(DATABASE)" --port $(PORT)

# The last date's report shows that the year was finished.
$(MONTH_ENDS): | .venv/base
	$(BIN)/dewitt demo demo-month-ends --month-ends --direct

.venv/superset/installed: dashboard/requirements.txt
	$(PYTHON) -m venv .venv/superset
	.venv/superset/bin/pip install --quiet --disable-pip-version-check -r $<
	@touch $@

test: .venv/dev
	$(BIN)/pytest -n 2

# The slow tests that guard a promise: servers, kills, full disks, more seeds and the SOA's library.
test-more: .venv/dev .venv/superset/installed
	$(BIN)/pytest -n 2 -m "thorough and not exhaustive"

# Everything, with the longest repetitions and the kernel's bounds checked.
test-all: .venv/dev .venv/superset/installed
	$(BIN)/pytest -n 2 -m ""
	NUMBA_BOUNDSCHECK=1 $(BIN)/pytest -n 2 -m "" tests/annuity/test_bounds.py
	NUMBA_BOUNDSCHECK=1 $(BIN)/pytest -n 2 tests/members/test_service.py tests/markets/test_paths.py

# The same tests, with every dependency at its lower bound.
test-oldest:
	$(PYTHON) -m venv --clear .venv/oldest
	sed -n '/^dependencies/,/^bench/p' pyproject.toml | grep -oE '[a-z0-9-]+(\[polars\])?>=[0-9.]+' \
	  | sed -E 's/(\[polars\])?>=/==/' > .venv/oldest/bounds.txt
	.venv/oldest/bin/pip install --quiet -c .venv/oldest/bounds.txt -e ".[soa,dask,database,storage]" pytest-xdist
	.venv/oldest/bin/pytest -n 2

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(CURDIR)/$(BIN):$$PATH" .ci/check-source

# Rewrites the tables in docs/ that come from the code.
docs: .venv/dev
	$(BIN)/python tests/generated_docs.py

bench: .venv/bench
	$(BIN)/python benchmarks/run.py $(PARTS)

# The working tree against COMMIT, in about two minutes.
COMMIT ?= HEAD
bench-quick: .venv/base
	$(BIN)/python benchmarks/compare.py $(COMMIT)

.venv/base .venv/dev .venv/bench: .venv/%: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.12")'
	test -d $(BIN) || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check $(PIP_OPTIONS) -e ".$(if $(filter base,$*),,[$*])"
	@$(BIN)/python -m compileall -q api data flows schemas transforms
	@touch $@
