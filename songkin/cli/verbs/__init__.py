"""One file per verb. Each has a function `run`, whose docstring is the verb's help."""
