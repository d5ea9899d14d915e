"""What sections are made of: a table and a chart, whatever they hold and wherever they go."""
