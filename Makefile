PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint docs reference pictures bench clean

demo: $(VENV)/.has-all  ## Reduce example curves and convert an example font, into out/
	$(BIN)/python examples/paper_tables.py --out out
	$(BIN)/python examples/example_font.py out/Example.otf
	$(BIN)/jaxbez font out/Example.otf -o out/Example.ttf --overwrite --compact --report out/proof.html

test: $(VENV)/.has-test  ## Run the tests
	$(BIN)/pytest -n auto --maxprocesses 8 --dist worksteal $(PYTEST_FLAGS)

lint: $(VENV)/.has-lint  ## Check style, types and the direction of imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: $(VENV)/.has-docs  ## Check that docs/api.md is current, and build the manual into site/
	$(BIN)/python tools/reference.py --check
	$(BIN)/zensical build --strict --clean

reference: $(VENV)/.has-docs  ## Write docs/api.md's entries from the docstrings
	$(BIN)/python tools/reference.py

pictures: $(VENV)/.has-all  ## Draw the manual's pictures again
	$(BIN)/python -m examples.manual_pictures
	$(BIN)/python examples/fit_glyph.py --out out
	$(BIN)/python examples/font_on_device.py --out out
	cp out/fit_glyph.png out/font_on_device.png docs/pictures
	$(BIN)/python examples/paper_tables.py --out out
	cp out/paper_tables.png docs/pictures/reductions.png

bench: $(VENV)/.has-bench  ## Print every figure of docs/performance.md
	$(BIN)/python -m benchmarks

clean:
	rm -rf $(VENV) out site

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	touch $@
