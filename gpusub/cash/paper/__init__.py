"""CASH as published: Achtert, Böhm, David, Kröger and Zimek (2008)."""
