"""The one model that judges what the methods propose. See docs/model.md."""
