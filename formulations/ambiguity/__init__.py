"""The ambiguity sets, as the formulations use them."""
