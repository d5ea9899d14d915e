"""Turns a `Report` into the contents of files: the HTML page (`html`), and the tables and figures (`export`)."""
