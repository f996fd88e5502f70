"""The grid as typed, unit-named tables, with its validation and topology."""
