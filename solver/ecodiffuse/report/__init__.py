"""The figures and the page, drawn from the data of a result."""
