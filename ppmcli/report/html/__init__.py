"""report.html. Each section is a function that yields blocks of plain text, tables and plots."""
