"""The stages of the default search. Each is one way to choose where descents start."""
