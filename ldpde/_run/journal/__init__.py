"""A file of evaluations, from which a run is resumed by replaying it. See docs/journal.md."""
