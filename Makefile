# Open MPI refuses to run as root without these, and containers often are root.
export OMPI_ALLOW_RUN_AS_ROOT = 1
export OMPI_ALLOW_RUN_AS_ROOT_CONFIRM = 1
BIN = .venv/bin

.PHONY: install setup run test verify test-slurm test-hosts test-install test-recent test-oldest lint bench docs gallery

install: .venv/installed
setup: .venv/checks-installed

.venv/installed: pyproject.toml scripts/install.sh
	bash scripts/install.sh
	touch $@

.venv/checks-installed: .venv/installed scripts/setup.sh
	bash scripts/setup.sh
	touch $@

run: install
	mpirun --oversubscribe -n 2 $(BIN)/parfem run examples/cad_bracket/cad_bracket.toml --overwrite

# Byte code spares every process that the tests start its compiling, even where Python is told to write none.
test: setup
	$(BIN)/python -m compileall -q parfem
	$(BIN)/python -m pytest -q -n 2 --dist loadfile

verify: setup
	$(BIN)/python -m pytest -q -m 'verify or published' --verification-page=docs/verification.md tests

test-slurm: setup
	bash scripts/test_slurm.sh

test-hosts: setup
	bash scripts/test_hosts.sh

test-install: setup
	bash scripts/test_install.sh

test-recent: setup
	bash scripts/test_recent.sh

test-oldest: setup
	bash scripts/test_oldest.sh

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: setup
	bash benchmarks/run.sh $(ONLY)

# The site is made from the source's text, so it needs neither MPI nor PETSc.
.venv-docs/installed: pyproject.toml scripts/setup_docs.sh
	bash scripts/setup_docs.sh
	touch $@

docs: .venv-docs/installed
	.venv-docs/bin/mkdocs build --strict

gallery: setup
	$(BIN)/python -m scripts.gallery $(ONLY)
