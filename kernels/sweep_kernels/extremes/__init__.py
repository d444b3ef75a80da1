"""The peaks, troughs and integrals of states, and of outputs: formulas in the states and the time."""
