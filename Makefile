# Every target sets up .venv first. Pass options to the book as ARGS="-p error 0.1".
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode -c constraints.txt

.PHONY: book pdf lab picture test test-engine lint benchmark pins

book: .venv/.book
	$(BIN)/openpoint build $(ARGS)

pdf: .venv/.book
	$(BIN)/openpoint build --pdf $(ARGS)

lab: .venv/.lab
	$(BIN)/jupyter lab notebooks $(ARGS)

picture: .venv/.book
	$(BIN)/openpoint run hourly -p spread false --out _build/picture
	cp _build/picture/results/figures/fig11.png book/cover.png

test: .venv/.dev
	$(BIN)/python -m compileall -q lib  # the tests start many processes
	$(BIN)/pytest -q -n 2 --dist loadgroup $(ARGS)

test-engine: .venv/.dev
	$(BIN)/pytest -q -n 2 $(addprefix tests/,model flow optimize schedule shift supply uncertainty) $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/check-jsonschema --builtin-schema vendor.github-workflows .github/workflows/*.yml

benchmark: .venv/.dev
	$(BIN)/python benchmarks/run.py $(ARGS)

pins: | $(BIN)/uv
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --all-extras --group dev \
		--no-annotate --custom-compile-command "make pins" pyproject.toml -o constraints.txt $(ARGS)

$(BIN)/uv:
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet uv

.venv/.book: pyproject.toml constraints.txt | $(BIN)/uv
	$(INSTALL) -e .
	touch $@

.venv/.lab: pyproject.toml constraints.txt | $(BIN)/uv
	$(INSTALL) -e ".[lab]"
	touch $@ .venv/.book

.venv/.dev: pyproject.toml constraints.txt | $(BIN)/uv
	$(INSTALL) -e ".[pandapower,opendss,dask,lab]" --group dev
	touch $@ .venv/.book .venv/.lab
