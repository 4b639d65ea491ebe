"""A search for better parameters, judged on problems that it did not see."""
