"""Code that all estimators share: argument checks, input handling, records and progress."""
