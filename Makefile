PYTHON ?= python3
OLDEST = numpy==1.26.* scipy==1.11.* pandas==2.0.* scikit-learn==1.6.* formulaic==1.1.* joblib==1.4.* matplotlib==3.8.* narwhals==2.10.1 pyarrow==14.* threadpoolctl==3.5.* pyreadstat==1.3.3 polars==1.35.* dask==2024.1.*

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

test-oldest: VERSIONS = $(foreach pin,$(OLDEST),"$(pin)")
test-oldest test-newest:
	$(PYTHON) -m venv --clear .venv-$@
	.venv-$@/bin/python -m pip install -q -e ".[test]" $(VERSIONS)
	.venv-$@/bin/python -m pytest -q -n auto

.venv/demo: pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/python -m pip install -q -e .
	touch $@

.venv/develop: pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/python -m pip install -q -e ".[test,lint,docs]"
	touch $@
