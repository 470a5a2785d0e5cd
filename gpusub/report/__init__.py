"""The HTML report, which is one file that needs no network."""

from gpusub.report.page import report_html

__all__ = ["report_html"]
