"""The ambiguity sets, as the checker and the reference use them."""
