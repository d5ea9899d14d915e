"""`export`: MILPs as files for other programs, and their answers."""
