"""Reading tables as people save them. A new format should come in as a DataFrame."""
