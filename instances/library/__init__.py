"""The benchmark library: named problems, and what is known of their optima."""
