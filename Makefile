PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

KERNELS := setup.py $(wildcard eegtorch/kernels/cpu/*.cpp eegtorch/kernels/cpu/*.h)

.PHONY: demo test test-slow test-all test-gpu lint docs tutorials sanitize

# Train on simulated EEG. Running it again replaces runs/demo.
demo: $(VENV)/.installed
	$(BIN)/eegtorch train experiment=demo output=runs/demo overwrite=true

# Many tests start Python afresh, which under PYTHONDONTWRITEBYTECODE would compile eegtorch each time.
PYTEST := $(BIN)/python -m compileall -q eegtorch && \
  $(BIN)/python -m pytest --numprocesses=auto --maxprocesses=4 --dist=worksteal
test: $(VENV)/.installed-dev
	$(PYTEST) -m "not slow and not huge"

# A process cannot take the stand-in device back, so its checks get processes of their own.
test-slow: $(VENV)/.installed-dev
	$(PYTEST) -m "slow and not huge"
	if $(BIN)/python -m tests.devices.stand_in; then \
	  export EEGTORCH_STAND_IN=1 CUDA_VISIBLE_DEVICES=; $(PYTEST) -q tests/devices/check_*.py; fi

test-all: test test-slow

# The tests that follow the device. They are named, since the others import many more libraries.
GPU_TESTS := $(addprefix tests/kernels/test_,triton.py trust.py many_programs.py) \
  $(addprefix tests/devices/check_,commands.py graphs.py operators.py) \
  tests/models/test_compiling.py tests/contract/test_contract.py
test-gpu: $(VENV)/.installed-dev
	@$(BIN)/python -m tests.device
	$(BIN)/python -m compileall -q eegtorch
	$(BIN)/python -m pytest --numprocesses=auto --maxprocesses=16 --dist=worksteal --durations=10 \
	  -q --tb=short -m "not huge and not stand_in" $(GPU_TESTS); status=$$?; \
	  $(BIN)/python -m pytest -q --tb=short -m huge tests/kernels/test_many_programs.py && exit $$status

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The manual and the API reference as a site that needs no network: build/docs/index.html.
docs: $(VENV)/.installed-docs
	rm -rf build/docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs --doctree-dir build/docs/.doctrees . build/docs
	@echo "Open build/docs/index.html"

# Run the tutorials, and put their pictures and their output into their pages.
tutorials: $(VENV)/.installed
	$(BIN)/python docs/run_tutorials.py

# The kernels' property tests under AddressSanitizer and UBSan, on a copy. It needs Linux and GCC.
# Python itself never frees everything, so leaks are not looked for.
sanitize: $(VENV)/.installed-dev
	rm -rf build/sanitize && mkdir -p build/sanitize
	cp -r configs eegtorch experiments tests LICENSE README.md pyproject.toml setup.py build/sanitize
	cd build/sanitize && rm -f eegtorch/kernels/cpu/*.so && \
	  EEGTORCH_CXXFLAGS="-O1 -g -fsanitize=address,undefined -fno-sanitize-recover=all" \
	  $(abspath $(BIN))/python setup.py --quiet build_ext --inplace && \
	  LD_PRELOAD="$$(g++ -print-file-name=libasan.so) $$(g++ -print-file-name=libstdc++.so)" \
	  ASAN_OPTIONS=detect_leaks=0 EEGTORCH_KERNELS=native \
	  $(abspath $(BIN))/python -m pytest --capture=sys tests/kernels -k "properties or refused"

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml $(KERNELS) | $(BIN)/python
	$(BIN)/python -m pip install --editable .
	touch $@

$(VENV)/.installed-docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --editable ".[docs]"
	touch $@ $(VENV)/.installed

$(VENV)/.installed-dev: pyproject.toml $(KERNELS) | $(BIN)/python
	$(BIN)/python -m pip install --editable ".[dev]"
	touch $@ $(VENV)/.installed $(VENV)/.installed-docs
