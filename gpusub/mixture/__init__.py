"""The default fit of SEPC and STATPC: a mixture of boxes and Gaussians. See docs/model.md."""
