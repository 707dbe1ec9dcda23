"""The compounds that the user names: where they are, what they look like here, and whether a run holds them."""
