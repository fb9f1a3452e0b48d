# Every target first sets up what it needs in .venv. PYTHON=/path/to/python chooses the interpreter.
BIN := .venv/bin

.PHONY: demo test test-all lint docs benchmark gallery bytecode
.NOTPARALLEL:

demo: .venv/has-core bytecode
	$(BIN)/ecodiffuse sweep cases/island.toml -o results/island

test: .venv/has-test bytecode
	$(BIN)/python -m pytest -n auto --dist worksteal -m 'not slow' $(ARGS)

test-all: .venv/has-test bytecode
	$(BIN)/python -m pytest -n auto --dist worksteal $(ARGS)

lint: .venv/has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/has-docs
	$(BIN)/python -m sphinx -W --keep-going -E -q -b html docs docs/_build/html

benchmark: .venv/has-benchmark bytecode
	$(BIN)/python tests/benchmarks/run.py $(ARGS)

gallery: .venv/has-gis bytecode
	$(BIN)/python docs/gallery/draw.py

# An editable install compiles nothing of ours, and under PYTHONDONTWRITEBYTECODE no run would either.
bytecode: | $(BIN)/uv
	@$(BIN)/python -m compileall -q solver

# uv is several times faster, but only pip reads a site's pip.conf.
.venv/has-%: PACKAGE = $(if $(filter core,$*),.,.[$*])
.venv/has-%: pyproject.toml | $(BIN)/uv
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python --editable '$(PACKAGE)' \
		|| $(BIN)/python -m pip install --compile --editable '$(PACKAGE)'
	@touch $@

$(BIN)/uv:
	@python=$$(PYTHON='$(PYTHON)' sh .ci/find-python) && echo "Making .venv with $$python" && "$$python" -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check uv
