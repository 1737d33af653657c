"""Tables in text files: one reader of rows, and one finder of columns."""
