# Every target sets up .venv first. Pass options to the book as ARGS="-p error 0.1".
PYTHON ?= python3
BIN := .venv/bin
# Compiling one of these would take an hour, and a compiler that few machines have.
WHEELS := --only-binary numpy,scipy,pandas,numba,llvmlite,matplotlib
PIP := $(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode $(WHEELS)
install = $(PIP) -c constraints.txt $(1) || { \
	echo "The pinned versions cannot be installed here. Trying the newest that have wheels," \
		"with which the last digits of a result may differ." && $(PIP) --prerelease disallow $(1); }

.PHONY: book readers pdf lab picture test test-engine lint benchmark pins

book: .venv/.book
	$(BIN)/openpoint build $(ARGS)

readers: .venv/.readers

pdf: .venv/.book
	$(BIN)/openpoint build --pdf $(ARGS)

lab: .venv/.lab
	$(BIN)/jupyter lab notebooks $(ARGS)

picture: .venv/.book
	$(BIN)/openpoint run hourly -p spread false --out _build/picture
	cp _build/picture/results/figures/fig11.png book/cover.png
	$(BIN)/openpoint run decision -p network das70 --out _build/picture
	cp _build/picture/results/figures/decision_options.png book/decision.png

test: .venv/.dev
	$(BIN)/python -m compileall -q lib  # the tests start many processes
	$(BIN)/pytest -q -n 2 --dist loadgroup --ignore tests/style $(ARGS)

test-engine: .venv/.dev
	$(BIN)/pytest -q -n 2 $(addprefix tests/,model flow optimize schedule shift supply uncertainty) $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/check-jsonschema --builtin-schema vendor.github-workflows .github/workflows/*.yml
	$(BIN)/check-jsonschema --builtin-schema vendor.github-actions .github/actions/*/action.yml
	$(BIN)/pytest -q tests/style

benchmark: .venv/.dev
	$(BIN)/python benchmarks/run.py $(ARGS)

pins: | $(BIN)/uv
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --all-extras --group dev \
		--no-annotate --custom-compile-command "make pins" pyproject.toml -o constraints.txt $(ARGS)

$(BIN)/uv:
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet uv

.venv/.book: pyproject.toml constraints.txt | $(BIN)/uv
	@$(call install,-e .)
	touch $@

.venv/.lab: pyproject.toml constraints.txt | $(BIN)/uv
	@$(call install,-e ".[lab]")
	touch $@ .venv/.book

.venv/.readers: pyproject.toml constraints.txt | $(BIN)/uv
	@$(call install,-e ".[pandapower]" -e ".[opendss]")
	touch $@ .venv/.book

.venv/.dev: pyproject.toml constraints.txt | $(BIN)/uv
	$(PIP) -c constraints.txt -e ".[pandapower,opendss,dask,lab]" --group dev
	touch $@ .venv/.book .venv/.lab .venv/.readers
