"""What all estimators share: checks, the one way in for ``X``, records and progress."""
