"""Windows and half-lives: the clock, what a row weighs, and when it expires."""
