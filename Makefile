# Each target installs what it needs into .venv. PYTHON=... chooses the interpreter.
export PATH := $(CURDIR)/.venv/bin:$(PATH)
PIP := .venv/bin/python -m pip install --quiet --disable-pip-version-check --no-compile --no-deps
# Modules are compiled at their first use. Without that cache, every command takes seconds longer.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo install quick test studies lint bench docs

demo: install
	.venv/bin/mpiexec -n $$(( $$(nproc) > 1 ? 2 : 1 )) .venv/bin/rollcut run app/rollcut/examples/pocket.toml -o results/demo --overwrite

install: .venv/installed

quick: .venv/installed-dev
	.venv/bin/pytest -n 2 --dist worksteal -m 'not study and not slow'

test: .venv/installed-dev
	.venv/bin/pytest -n 2 --dist worksteal

studies: .venv/installed-dev
	.venv/bin/pytest -m study -rP --timeout 14400

lint: .venv/installed-dev
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports

bench: install
	@for benchmark in benchmarks/bench_*.py; do python $$benchmark || failed=1; done; exit $${failed:-0}

docs: install
	.venv/bin/python scripts/case_keys.py > docs/case-keys.md

.venv/bin/pip:
	@scripts/make-venv

.venv/installed: requirements.txt pyproject.toml | .venv/bin/pip
	@echo "Installing the pinned packages into .venv ..."
	@$(PIP) -r requirements.txt
	@$(PIP) --no-build-isolation --editable .
	@touch $@

.venv/installed-dev: requirements-dev.txt .venv/installed
	@$(PIP) -r requirements-dev.txt
	@touch $@
