PYTHON ?= python3
VENV ?= .venv
CUDA ?= cuda13
BIN := $(VENV)/bin

.PHONY: demo test test-cuda test-gpu lint benchmark

demo: $(VENV)/.runtime
	$(BIN)/python examples/demo.py

test: $(VENV)/.dev
	$(BIN)/pytest -q -n auto --dist loadgroup -m "not nvrtc and not gpu"

# Compiles every kernel for real GPUs, and checks our calls against CuPy. Needs no GPU.
test-cuda: $(VENV)/.nvrtc
	$(BIN)/pytest -q -n auto -m nvrtc

# On a machine with a GPU; say CUDA=cuda12 for a driver older than 580.
test-gpu: $(VENV)/.dev
	$(BIN)/python -m pip install -q -e ".[$(CUDA)]"
	GPUSUB_NO_SKIPS=1 $(BIN)/pytest -q -m gpu

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/clang-format --dry-run --Werror kernels/* tests/emulator/*.h
	$(BIN)/hadolint docker/*.Dockerfile
	$(BIN)/shellcheck docker/*.sh .ci/*
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: $(VENV)/.dev
	$(BIN)/python -m benchmarks $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.runtime: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[dev]"
	touch $@

$(VENV)/.nvrtc: $(VENV)/.dev
	$(BIN)/python -m pip install -q "cupy-cuda13x>=14" "nvidia-cuda-nvrtc==13.*" "nvidia-cuda-runtime==13.*"
	touch $@
