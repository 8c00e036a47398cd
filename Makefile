PYTHON ?= python3
BIN := .venv/bin
UV := $(BIN)/uv
REQUIREMENTS := pyproject.toml infra/constraints.txt infra/overrides.txt
# uv can leave out what MediaPipe declares and never uses. Bytecode halves Prefect's start-up.
INSTALL := $(UV) pip install --quiet --python $(BIN)/python --compile-bytecode \
	--constraint infra/constraints.txt --override infra/overrides.txt --editable
FAULTS := $(addprefix tests/flows/,test_faults.py test_s3.py engines/test_clusters.py engines/test_slurm.py)

.PHONY: install dev demo test test-faults test-manual lint docs proof check-wheel check-lowest check-platforms constraints

install: .venv/.installed

dev: .venv/.dev

$(UV):
	infra/make-venv.sh $(PYTHON) .venv

.venv/.installed: $(REQUIREMENTS) | $(UV)
	$(INSTALL) .
	touch $@

.venv/.dev: $(REQUIREMENTS) | $(UV)
	$(INSTALL) '.[dev]'
	touch $@ .venv/.installed

demo: install
	$(BIN)/pulsemill demo

test: dev
	$(BIN)/pytest --numprocesses 2 --dist loadfile -m "not manual" $(FAULTS:%=--ignore=%)

# Killed drivers, failing workers and object storage, which start many runs.
test-faults: dev
	$(BIN)/pytest --numprocesses 2 --dist loadfile $(FAULTS)

# Every command and script in the manual, which takes minutes of its own.
test-manual: dev
	$(BIN)/pytest --numprocesses 2 -m manual tests/test_docs.py

lint: dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: dev
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

# Real schedulers and random kills. It needs root: see docs/cluster.md.
proof: dev
	$(BIN)/python -m benchmarks.proof

check-wheel check-lowest check-platforms: check-%: | $(UV)
	infra/check-install.sh $*

# Pin the newest versions that fit together.
constraints: | $(UV)
	$(UV) pip compile --quiet --universal --python-version 3.11 --upgrade --extra dev \
		--no-header --no-annotate --override infra/overrides.txt \
		--output-file infra/constraints.txt pyproject.toml infra/platforms.txt
