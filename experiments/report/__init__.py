"""Tables, figures and a page from a result store."""
