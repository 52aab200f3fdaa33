"""Users' files as arrays and tables. Nothing here knows of scenarios."""
