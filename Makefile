PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
DEMO := build/demo
DIST := dist
NATIVE := pyproject.toml CMakeLists.txt $(wildcard kernels/*/*)
INSTALL := $(BIN)/python -m pip install --quiet --no-compile \
  --config-settings=build-dir=$(VENV)/cmake --editable

FUZZED := tests/api/test_damage.py tests/sequence/test_properties.py tests/sequence/test_layout.py \
  tests/codes/test_reed_solomon.py tests/hamming/test_format.py tests/hamming/test_kernels.py \
  tests/tree/test_kernels.py tests/tree/test_properties.py tests/api/test_forged_frames.py \
  tests/tree/test_frames.py tests/tree/test_seeds.py tests/tree/test_lookup.py \
  tests/codes/test_repair.py tests/mirroring/test_store.py

unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test sweep lint fuzz bench dist clean

demo: $(VENV)/installed
	@rm -rf $(DEMO) && mkdir -p $(DEMO)
	$(BIN)/gpucomp compress examples/*.fna -o $(DEMO)/site/
	$(BIN)/gpucomp index $(DEMO)/site/
	$(BIN)/python examples/serve.py $(DEMO)/site $(BIN)/gpucomp mirror {url} -o $(DEMO)/genomes/
	for genome in examples/*.fna; do cmp $$genome $(DEMO)/genomes/$${genome##*/} || exit; done
	$(BIN)/gpucomp compress examples/Al-Hasa_1_2013.fna -p 0.5% --novel 1% -f -o $(DEMO)/al-hasa.gpz
	$(BIN)/gpucomp decompress $(DEMO)/al-hasa.gpz --ref examples/EMC_2012.fna -f -o $(DEMO)/al-hasa.fna
	cmp examples/Al-Hasa_1_2013.fna $(DEMO)/al-hasa.fna
	@echo "The restored genomes are identical to the originals."

test: $(VENV)/installed-test
	$(BIN)/python -m pytest -n auto --dist worksteal $(ARGS)

sweep: $(VENV)/installed-test
	$(BIN)/python -m pytest -n auto --dist worksteal --sweep --hypothesis-profile=sweep $(ARGS)

lint: $(VENV)/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict gpucomp
	$(BIN)/lint-imports --no-cache
	find kernels -type f | xargs $(BIN)/clang-format --dry-run --Werror

# Python itself is not built with ASan, so its runtime is preloaded, with the C++ one that it wraps.
fuzz: $(NATIVE)
	$(PYTHON) -m venv $(VENV)-asan
	$(VENV)-asan/bin/python -m pip install --quiet --config-settings=build-dir=$(VENV)-asan/cmake \
	  --config-settings=cmake.define.GPUCOMP_SANITIZE=ON --editable . pytest pytest-xdist hypothesis
	LD_PRELOAD="$$($(CXX) -print-file-name=libasan.so) $$($(CXX) -print-file-name=libstdc++.so)" \
	  ASAN_OPTIONS=detect_leaks=0 PYTHONMALLOC=malloc $(VENV)-asan/bin/python -m pytest -n auto \
	  --capture=sys --sweep --hypothesis-profile=fresh $(FUZZED) $(ARGS)

bench: $(VENV)/installed-test
	$(BIN)/python -m bench $(ARGS)

# The wheel is built from the sdist, which proves the sdist whole. auditwheel tags it with the
# oldest glibc that its symbols allow, and looks for patchelf on the PATH.
dist: $(VENV)-dist/installed
	rm -f $(DIST)/gpucomp-*
	$(VENV)-dist/bin/python -m build --outdir $(DIST)
	PATH="$$(cd $(VENV)-dist/bin && pwd):$$PATH" auditwheel repair -w $(DIST) $(DIST)/gpucomp-*.whl
	rm $(DIST)/gpucomp-*-linux_*.whl

clean:
	rm -rf $(VENV) $(VENV)-asan $(VENV)-dist build $(DIST)/gpucomp-*

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: $(NATIVE) | $(BIN)/python
	$(INSTALL) .
	@touch $@

$(VENV)/installed-test: $(NATIVE) | $(BIN)/python
	$(INSTALL) '.[test,lint]'
	$(BIN)/python -m tests.device.install_cuda
	@touch $@ $(VENV)/installed

$(VENV)-dist/installed:
	$(PYTHON) -m venv $(VENV)-dist
	$(VENV)-dist/bin/python -m pip install --quiet auditwheel build patchelf
	@touch $@
