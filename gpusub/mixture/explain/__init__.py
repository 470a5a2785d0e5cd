"""From a fitted model to what a user reads: columns, rules and significance."""
