"""The default fit of a table: a mixture of flats, chosen by description length."""
