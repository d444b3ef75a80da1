"""Equilibria and cycles for many sets at once, by Newton's method and shooting. Arrays have the sets last."""
