"""What the workloads measure with, and how their figures are kept."""
