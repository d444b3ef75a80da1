"""Parameter spaces: from a user's `values` to the numbers of any block of sets."""
