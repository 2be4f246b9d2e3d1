PYTHON ?= python3
BIN := .venv/bin

.PHONY: run help celery test servers quick lint hooks coverage chaos bench denmark reference docs

run: .venv/installed ## Start everything, with the demo library
	@exec $(BIN)/fbsflow up

help: ## List these targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / {printf "make %-10s %s\n", $$1, $$2}' $(MAKEFILE_LIST)

celery: .venv/installed ## Start everything on Celery, with Redis and two workers
	@exec $(BIN)/fbsflow up --celery

test: .venv/installed-dev ## All tests that need no other server
	$(BIN)/pytest -q -n 3 --dist loadgroup

servers: .venv/installed-dev .venv/fab/installed ## The tests against OpenSSH, Postfix, nginx and more; see .ci/install
	$(BIN)/pytest -q -n 2 --dist loadfile tests/servers

quick: .venv/installed-dev ## The fast tests, in under a minute
	$(BIN)/pytest -q -n 2 -m "not slow"

lint: .venv/installed-dev ## Style, types and layers
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

hooks: .venv/installed-dev ## Check style and layers before each commit
	$(BIN)/pre-commit install

coverage: .venv/installed-dev ## Branch coverage of the rules of money and protection
	$(BIN)/python -m coverage erase
	$(BIN)/python -m coverage run -m pytest -q -n 2 -m "not slow and not contracts" \
		tests/oir tests/cpr tests/library/test_holds.py
	$(BIN)/python -m coverage run -m pytest -q -n 2 tests/notices/test_recipients.py tests/notices/test_channels.py \
		tests/cpr/test_protection.py tests/oir/test_remedies.py tests/oir/test_safeguards.py
	$(BIN)/python -m coverage combine --quiet
	$(BIN)/python -m coverage report

chaos: .venv/installed-dev ## 2,000 faults under steady work; SEED=7 FAULTS=200 gives a short run
	$(BIN)/python -m tests.chaos --faults $(or $(FAULTS),500) --seed $(or $(SEED),1 2 3 4)

bench: .venv/installed-dev ## Every benchmark, and then docs/performance.md
	$(BIN)/python -m benchmarks

denmark: .venv/installed-dev ## A day in all of Denmark; SCALE=0.1 runs a tenth
	$(BIN)/python -m benchmarks.denmark_day --scale $(or $(SCALE),1)

reference: .venv/installed-dev ## Write docs/reference/ again from the code
	$(BIN)/python docs/write_reference.py
	$(BIN)/python -m tests.manual.surface

docs: .venv/installed-dev ## Build the manual as a site, in site/
	$(BIN)/mkdocs build

.venv/installed: requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "fbsflow needs Python 3.11 or later. Try: make PYTHON=python3.11")'
	@echo "Installing Airflow and the rest into .venv; the first time takes a few minutes."
	@$(PYTHON) -m venv .venv
	@$(BIN)/pip install --quiet --disable-pip-version-check --no-deps -r requirements.txt -e .
	@touch $@

.venv/installed-dev: .venv/installed requirements-dev.txt
	@echo "Installing the test tools."
	@$(BIN)/pip install --quiet --disable-pip-version-check --no-deps -r requirements-dev.txt
	@touch $@

.venv/fab/installed: requirements-fab.txt | .venv/installed
	@rm -rf $(@D)
	@$(BIN)/pip install --quiet --disable-pip-version-check --no-deps --target $(@D) -r requirements-fab.txt
	@touch $@
