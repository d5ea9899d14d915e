"""The tables and charts that a report's sections are made of, independent of their content and of the file format."""
