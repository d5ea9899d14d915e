"""`audit`: everything that a database claims, checked again from the database alone."""
