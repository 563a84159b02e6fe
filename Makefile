PYTHON ?= python3

.PHONY: demo test test-slow lint docs test-oldest test-newest test-versions

demo: .venv/demo
	.venv/bin/brbvs demo --report brbvs-demo.html

test: .venv/develop
	.venv/bin/python -m pytest -q -n auto -m "not slow"

test-slow: .venv/develop
	.venv/bin/python -m pytest -q -n auto -m slow

lint: .venv/develop
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy

docs: .venv/develop
	.venv/bin/sphinx-build -q -W --keep-going docs docs/_build

test-versions: test-oldest test-newest

# Each "name>=version" among the dependencies and extras, as "name==version".
test-oldest: FLOORS = $(shell sed -n '/^dependencies/,$$p' pyproject.toml | grep -oE '"[][A-Za-z0-9_.-]+>=[0-9.]+' | sed 's/>=/==/; s/$$/"/')
test-oldest test-newest:
	$(PYTHON) -m venv --clear .venv-$@
	.venv-$@/bin/python -m pip install -q -e ".[test]" $(FLOORS)
	.venv-$@/bin/python -m pytest -q -n auto

.venv/demo: pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/python -m pip install -q -e .
	touch $@

.venv/develop: pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/python -m pip install -q -e ".[test,lint,docs]" scikit-survival
	touch $@
