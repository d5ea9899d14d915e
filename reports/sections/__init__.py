"""What a report says: one file for each section, from runs to tables and charts."""
