# Each target first sets up the virtual environment that it needs.
PYTHON ?= python3
VENV ?= .venv
# Development pins torch, and installs it first, so that nothing else pulls in another build.
TORCH = torch==2.13.0
JAX = jax==0.10.2 optax==0.2.9
# The newest Python 3 on PATH or in pyenv. Each is asked for its version, since a pyenv shim may not run.
NEWEST_PYTHON ?= $(shell for python in $$(seq -f python3.%g 11 30) \
	"$${PYENV_ROOT:-$$HOME/.pyenv}"/versions/3.*/bin/python3; do \
	"$$python" -c 'import sys; print(sys.hexversion, sys.executable)' 2>/dev/null; \
	done | sort -n | tail -n 1 | cut -d ' ' -f 2-)
# The tests that need no torch.
CORE_TESTS = tests/dag_env tests/agents --ignore=tests/dag_env/adapters
# The teams of `make run`, unless ARGS names others.
RUN_TEAMS = --agents tsallis-inf,exp3,independent,centralized,batched-mappo

.PHONY: run test lint docs test-browser test-tools test-wheel test-lowest test-newest benchmark \
	deep-benchmark chance-benchmark teams-table learners-table

run: $(VENV)/.core
	$(VENV)/bin/dag-bandit compare taxation $(if $(findstring --agents,$(ARGS)),,$(RUN_TEAMS)) $(ARGS)

test: $(VENV)/.dev
	$(VENV)/bin/pytest -q -n auto --maxprocesses 4 $(ARGS)

lint: $(VENV)/.dev
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy
	$(VENV)/bin/lint-imports --no-cache

# Builds the site, which opens at build/docs/index.html. It starts afresh, because Sphinx does not
# know which code the generated pages depend on.
docs: $(VENV)/.docs
	rm -rf build/docs build/doctrees
	$(VENV)/bin/sphinx-build --quiet --fail-on-warning --doctree-dir build/doctrees docs build/docs

# Opens the site and two reports in the chromium on PATH, at a phone's and a desktop's width.
test-browser: docs $(VENV)/.dev
	$(VENV)/bin/pytest -q tests/browser $(ARGS)

# Builds the wheel, installs it outside the checkout, and runs the main job there.
test-wheel: $(VENV)/.dev
	bash .ci/check-wheel $(VENV)/bin/python

# RLlib pins gymnasium 1.2.2, so it has its own environment, where the core's tests run too.
# BenchMARL pins an older TorchRL than the one in .venv-tools.
test-tools: $(VENV)/.dev .venv-tools/.ready .venv-rllib/.ready
	$(VENV)/bin/pytest -q -n auto --maxprocesses 4 tests/tools/test_deep_learners.py
	.venv-tools/bin/pytest -q tests/tools/test_learners.py
	.venv-rllib/bin/pytest -q tests/tools/test_rllib.py tests/agents/teams/players/test_single.py \
		tests/agents/engine/test_compiled.py tests/dag_env/adapters/test_gymnasium.py
	.venv-rllib/bin/pytest -q tests/dag_env --ignore=tests/dag_env/adapters

# The core's tests, with each dependency at the lowest version that pyproject.toml allows.
test-lowest: .venv-lowest/.ready
	.venv-lowest/bin/pytest -q -n auto --maxprocesses 4 $(CORE_TESTS)

# The core's tests on the newest Python, without torch. NEWEST_PYTHON=... names another interpreter.
# The environment is made again whenever its Python is not the one asked for.
test-newest:
	python="$(NEWEST_PYTHON)"; version=$$("$$python" -VV) && echo "$$version" && \
	if [ "$$version" != "$$(.venv-newest/bin/python -VV 2>/dev/null)" ]; then \
		"$$python" -m venv --clear .venv-newest; fi
	.venv-newest/bin/pip install -q -e ".[pandas]" pytest pytest-xdist hypothesis
	.venv-newest/bin/pytest -q -n auto --maxprocesses 4 $(CORE_TESTS) $(ARGS)

benchmark: $(VENV)/.benchmarks
	$(VENV)/bin/python -m benchmarks.speed $(ARGS)

deep-benchmark: $(VENV)/.core
	$(VENV)/bin/pip install -q $(JAX)
	taskset -c 0 $(VENV)/bin/python -m benchmarks.deep_speed $(ARGS)

chance-benchmark: $(VENV)/.core
	$(VENV)/bin/pip install -q open_spiel
	$(VENV)/bin/python -m benchmarks.chance $(ARGS)

teams-table: $(VENV)/.dev
	$(VENV)/bin/python -m benchmarks.suite $(ARGS)
	$(VENV)/bin/python -m benchmarks.suite_private $(ARGS)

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

$(VENV)/.docs: $(VENV)/.core
	$(VENV)/bin/pip install -q -e ".[docs]"
	touch $@

$(VENV)/.benchmarks: $(VENV)/.core
	$(VENV)/bin/pip install -q pygame-ce river SMPyBandits
	touch $@

.venv-lowest/.ready: pyproject.toml
	$(PYTHON) -m venv --clear $(@D)
	$(@D)/bin/pip install -q -e . pytest pytest-xdist hypothesis \
		$$(sed -n '/^dependencies/,/^]/s/.*"\(.*\)>=\([^,"]*\).*/\1==\2/p; s/^pandas.*>=\(.*\)".*/pandas==\1/p' $<)
	touch $@

.venv-tools/.ready: PACKAGES = torchrl==0.15.0 tianshou==2.1.0 supersuit==3.11.0 skrl==2.1.1 $(JAX)
.venv-rllib/.ready: PACKAGES = "ray[rllib]==2.61.0" gymnasium==1.2.2
.venv-%/.ready: pyproject.toml Makefile
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install -q $(TORCH)
	$(@D)/bin/pip install -q -e . $(TORCH) $(PACKAGES) pandas pytest hypothesis
	touch $@
