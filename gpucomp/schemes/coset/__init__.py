"""Construction 3, Orlitsky and Viswanathan's coset coding: send the syndrome of y."""
