"""Column types, binning, and the binned sample that a fit works on."""
