PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable
BENCHMARKS := $(addprefix benchmark-,degradation alerts throughput live workers history nightly pages scaling storage)

.PHONY: demo up up-demo dashboards test test-quick chaos compiled lint servers install $(BENCHMARKS)

demo: install
	$(BIN)/pvwatch demo $(ARGS)

up: .env
	docker compose up --build --detach

up-demo: .env
	docker compose --profile demo up --build --detach

.env:
	@$(PYTHON) -c 'import secrets, sys; print(*(f"{name}={secrets.token_hex(24)}" for name in sys.argv[1:]), sep="\n")' \
		PVWATCH_TOKEN PVWATCH_INFLUXDB_TOKEN INFLUXDB_ADMIN_PASSWORD GRAFANA_ADMIN_PASSWORD | (umask 077 && cat > $@)
	@test -s $@ || (rm $@ && false)

dashboards: .venv/dev-installed
	$(BIN)/python -m deploy.grafana.source deploy/grafana/dashboards

test: compiled
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 3 --dist worksteal $(ARGS)

test-quick: compiled
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --dist worksteal -m "not (server or measured or slow)" $(ARGS)

chaos: compiled
	PVWATCH_TEST_CHAOS=long OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 3 --dist worksteal tests/chaos $(ARGS)

# The tests start hundreds of processes, and each would compile the source where Python may not cache it.
compiled: .venv/dev-installed
	@$(BIN)/python -m compileall -q stream services

lint: .venv/dev-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

$(BENCHMARKS): benchmark-%: .venv/benchmark-installed
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.$* $(ARGS)

servers: install
	@$(BIN)/python -m tests.servers

install: .venv/installed

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("pvwatch needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) .
	@touch $@

.venv/dev-installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) '.[dev]'
	@touch $@ .venv/installed

.venv/benchmark-installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) '.[benchmark]'
	@touch $@
