"""Reads and writes instance files, reads solution files, and writes the commands' output. The modules are:

- For instances: `formats` recognises a file's format and handles JSON. `npz_and_mat` handles NumPy's and MATLAB's
  files, and `knapsack` reads quadratic knapsack files.
- For the tables that an instance file names: `table_fields` reads each. `sheets` gets its cells. `table_header` and
  `table_layout` find the header and the labels among them, and `cell_numbers` reads the numbers.
- For solutions: `listings` defines the class `Listing`, which holds the names and values in a solution file.
  `solver_listings` parses the solvers' own formats into one, and `plain_listings` parses the other formats. `solutions`
  then takes x and y from it.
- For any input: `text` reads a file and detects its encoding. `lenient_parsing` parses JSON and TOML, and skips
  harmless faults such as invisible characters. `binary` has what the readers of binary formats share.
- For any output: `writing` writes one file safely, and `export_folder` a set of files. `temporary` makes temporary
  folders.
"""
