"""The real CuPy with no device: ``pytest -p tests.nodevice.plugin -m gpu``. See docs/gpu.md."""
