"""Sphinx's settings. ``make docs`` builds the site, and runs the worked examples for it."""

import warnings

from gpusub import __version__

# The tests of the kernels install CuPy on machines without a GPU, which is no news to a reader.
warnings.filterwarnings("ignore", "Running on the CPU")

project, release = "gpusub", __version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_gallery.gen_gallery",
]
html_theme, html_title = "furo", "gpusub"
html_show_copyright = False
myst_heading_anchors = 3
autodoc_typehints = "none"  # The docstrings give the types that a user passes.
napoleon_custom_sections = [("Attributes", "params_style")]
strip_signature_backslash = True  # keeps the underscore of labels_
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "examples",
    "ignore_pattern": r"demo\.py",
    "within_subsection_order": "FileNameSortKey",
    "run_stale_examples": True,
    "abort_on_example_error": True,
    "download_all_examples": False,
    "write_computation_times": False,
}
