"""The stream, the rows that it keeps, and the search among them."""
