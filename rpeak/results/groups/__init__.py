"""Groups of beat shapes, as a table, a picture and files for other tools."""
