PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
DEMO := build/demo
NATIVE := pyproject.toml CMakeLists.txt $(wildcard kernels/*.cuh kernels/host/*.hpp kernels/host/*/*)
INSTALL := $(BIN)/python -m pip install --quiet --config-settings=build-dir=$(VENV)/cmake --editable

unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint bench clean

demo: $(VENV)/installed
	@mkdir -p $(DEMO)
	$(BIN)/gpucomp compress examples/Al-Hasa_1_2013.fna -p 0.5% --novel 1% -f -o $(DEMO)/al-hasa.gpz
	$(BIN)/gpucomp decompress $(DEMO)/al-hasa.gpz --ref examples/EMC_2012.fna -f -o $(DEMO)/al-hasa.fna
	cmp examples/Al-Hasa_1_2013.fna $(DEMO)/al-hasa.fna
	@echo "The restored genome is identical to the original."

test: $(VENV)/installed-test
	$(BIN)/python -m pytest -n auto --dist worksteal $(ARGS)

lint: $(VENV)/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict gpucomp
	find kernels -type f | xargs $(BIN)/clang-format --dry-run --Werror

bench: $(VENV)/installed-test
	$(BIN)/python -m bench $(ARGS)

clean:
	rm -rf $(VENV) build

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: $(NATIVE) | $(BIN)/python
	$(INSTALL) .
	@touch $@

$(VENV)/installed-test: $(NATIVE) | $(BIN)/python
	$(INSTALL) '.[test,lint]'
	@touch $@ $(VENV)/installed
