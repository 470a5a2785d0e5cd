"""Descriptions of a fitted mixture's clusters: their columns, rules, tree and significance."""
