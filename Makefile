PYTHON ?= python3
VENV ?= .venv
LOWEST ?= build/lowest
BIN := $(abspath $(VENV))/bin
FOLDERS := models obs covariance biascorr

.PHONY: demo test slow lowest skill bench tutorials docs lint tree types clean

demo: $(VENV)/.installed
	$(BIN)/toyvar run l96-hybrid --out runs/demo --overwrite

test: $(VENV)/.installed-dev
	$(BIN)/python -m compileall -q toyvar $(FOLDERS)
	$(BIN)/pytest -n auto --dist worksteal

slow: $(VENV)/.installed-dev
	$(BIN)/pytest -n auto --dist worksteal -m slow

# Runs toyvar with each dependency at its lower bound. Those releases have wheels for Python 3.11.
lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	$(PYTHON) -c 'import tomllib; print(*tomllib.load(open("pyproject.toml", "rb"))["project"]["dependencies"], sep="\n")' \
	  | sed 's/>=/==/' > $(LOWEST)/bounds.txt
	$(LOWEST)/bin/pip install --quiet --requirement $(LOWEST)/bounds.txt .
	cd $(LOWEST) && bin/toyvar run l96-hybrid --set cycling.cycles=500 --out run && test -s run/report.html

skill: $(VENV)/.installed-dev
	$(BIN)/pytest -m skill -rP

bench: $(VENV)/.installed-dev
	$(BIN)/python -m compileall -q toyvar $(FOLDERS)
	$(BIN)/python -m benchmarks $(ONLY)

tutorials: $(VENV)/.installed-dev
	$(BIN)/pytest -n auto --dist worksteal -m tutorials --durations=0

docs: $(VENV)/.installed-dev tree
	$(BIN)/toyvar schema > docs/toyvar.schema.json
	$(BIN)/toyvar schema --markdown > docs/reference.md
	$(BIN)/mkdocs build --strict

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

# mypy and mkdocs need the folders where an install puts them. Point editors at build/tree too.
tree:
	rm -rf build/tree
	mkdir -p build/tree/toyvar
	ln -s $(addprefix ../../../,$(filter-out %__pycache__,$(wildcard toyvar/*)) $(FOLDERS)) build/tree/toyvar

types: $(VENV)/.installed-dev tree
	cd build/tree && $(BIN)/mypy --config-file ../../pyproject.toml --cache-dir ../mypy -p toyvar

clean:
	rm -rf $(VENV) build

$(VENV)/.installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "toyvar needs Python 3.11 or later: try make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.installed-dev: $(VENV)/.installed
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@
