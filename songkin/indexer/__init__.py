"""The vocabulary, the inverted file and the store that keeps them. `docs/format.md` has the layout."""
