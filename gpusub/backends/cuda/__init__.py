"""Launch code for the kernels in ``kernels/``. CuPy is imported only when a job needs it."""
