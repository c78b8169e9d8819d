"""songkin finds where a song came from."""
