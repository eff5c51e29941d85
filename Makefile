# Each target first sets up the virtual environment that it needs.
PYTHON ?= python3
VENV ?= .venv
# Development pins torch, and installs it first, so that nothing else pulls in another build.
TORCH = torch==2.13.0

.PHONY: run test lint test-tools test-wheel test-lowest benchmark teams-table learners-table

run: $(VENV)/.core
	$(VENV)/bin/dag-bandit compare taxation $(ARGS)

test: $(VENV)/.dev
	$(VENV)/bin/pytest -q -n auto --maxprocesses 4 $(ARGS)

lint: $(VENV)/.dev
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy
	$(VENV)/bin/lint-imports --no-cache

# Builds the wheel, installs it outside the checkout, and runs the main job there.
test-wheel: $(VENV)/.dev
	bash .ci/check-wheel $(VENV)/bin/python

# RLlib pins gymnasium 1.2.2, so it has its own environment, where the core's tests run too.
# BenchMARL pins an older TorchRL than the one in .venv-tools.
test-tools: $(VENV)/.dev .venv-tools/.ready .venv-rllib/.ready
	$(VENV)/bin/pytest -q -n auto --maxprocesses 4 tests/tools/test_deep_learners.py
	.venv-tools/bin/pytest -q tests/tools/test_learners.py
	.venv-rllib/bin/pytest -q tests/tools/test_rllib.py tests/dag_env tests/agents/test_teams.py \
		tests/agents/test_engine.py tests/adapters/test_gymnasium.py

# The core's tests, with each dependency at the lowest version that pyproject.toml allows.
test-lowest: .venv-lowest/.ready
	.venv-lowest/bin/pytest -q -n auto --maxprocesses 4 tests/dag_env tests/agents

benchmark: $(VENV)/.benchmarks
	$(VENV)/bin/python -m benchmarks.speed $(ARGS)

teams-table: $(VENV)/.core
	$(VENV)/bin/python -m benchmarks.suite $(ARGS)

learners-table: $(VENV)/.dev
	$(VENV)/bin/python -m benchmarks.learners $(ARGS)

$(VENV)/.core: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(VENV)/bin/pip install -q -e .
	touch $@

$(VENV)/.dev: $(VENV)/.core
	$(VENV)/bin/pip install -q $(TORCH)
	$(VENV)/bin/pip install -q -e ".[dev]"
	touch $@

$(VENV)/.benchmarks: $(VENV)/.core
	$(VENV)/bin/pip install -q pygame-ce river SMPyBandits
	touch $@

.venv-lowest/.ready: pyproject.toml
	$(PYTHON) -m venv --clear $(@D)
	$(@D)/bin/pip install -q -e . pytest pytest-xdist hypothesis \
		$$(sed -n '/^dependencies/,/^]/s/.*"\(.*\)>=\(.*\)".*/\1==\2/p; s/^pandas.*>=\(.*\)".*/pandas==\1/p' $<)
	touch $@

.venv-tools/.ready: PACKAGES = torchrl==0.15.0 tianshou==2.1.0 supersuit==3.11.0 skrl==2.1.1
.venv-rllib/.ready: PACKAGES = "ray[rllib]==2.61.0" gymnasium==1.2.2
.venv-%/.ready: pyproject.toml Makefile
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install -q $(TORCH)
	$(@D)/bin/pip install -q -e . $(TORCH) $(PACKAGES) pandas pytest hypothesis
	touch $@
