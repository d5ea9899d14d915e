"""One solve to be done, and the record of it. Suites, the runner and the store share these."""
