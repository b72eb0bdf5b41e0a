PYTHON ?= python3
CORES ?= all
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable

.PHONY: reports test test-lowest test-slow test-slurm lint docs reproduce benchmark accuracy clean

reports: .venv/with-formats
	$(BIN)/snakemake --cores $(CORES) --quiet rules host
	@echo; echo "Reports, each with a report.tex beside it:"; ls results/*/report.html

test: .venv/with-test
	$(BIN)/python -m pytest --numprocesses auto --dist loadgroup --quiet

# The same tests, with each dependency at the lower bound that pyproject.toml gives it.
test-lowest:
	$(PYTHON) -m venv --clear .venv-lowest
	grep -oE '"[A-Za-z][A-Za-z0-9._-]*>=[0-9.]+' pyproject.toml | sed 's/"//; s/>=/==/' > .venv-lowest/lowest.txt
	.venv-lowest/bin/python -m pip install --quiet --constraint .venv-lowest/lowest.txt --editable ".[test]"
	PATH="$(CURDIR)/.venv-lowest/bin:$$PATH" python -m pytest --numprocesses auto --dist loadgroup --quiet $(TESTS)

test-slow: .venv/with-test
	$(BIN)/python -m pytest --numprocesses auto --quiet -m slow

test-slurm: .venv/with-test .venv/with-slurm
	$(BIN)/python -m pytest --quiet -m slurm

lint: .venv/with-lint
	$(BIN)/ruff check
	$(BIN)/ruff format --check --quiet
	$(BIN)/snakefmt --check Snakefile workflow/rules
	$(BIN)/mypy

docs: .venv/with-formats
	$(BIN)/python docs/generate.py

reproduce: .venv/with-formats
	$(BIN)/panelkit run config/studies/published/*.yaml --cores $(CORES)
	$(BIN)/python benchmarks/published.py results

benchmark: .venv/with-benchmark
	$(BIN)/python -m benchmarks

# Adds draws to docs/accuracy.json, and resumes where it stopped; `make docs` prints the figures.
accuracy: .venv/with-formats
	$(BIN)/python -m benchmarks.accuracy

clean:
	rm -rf results .snakemake

.venv/pyvenv.cfg:
	$(PYTHON) -m venv .venv

# One stamp for each extra of pyproject.toml. An editable install compiles no bytecode, and where
# Python is told to write none, every job would compile the package again.
.venv/with-%: pyproject.toml constraints.txt | .venv/pyvenv.cfg
	$(INSTALL) ".[$*]"
	@$(BIN)/python -m compileall -q panelkit
	@touch $@
