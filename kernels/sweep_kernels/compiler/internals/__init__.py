"""All that uses Numba's private parts, and so all that a new version of Numba can break."""
