"""`prove` and `minimize`: a search for a tree of cases, which only the checker can accept."""
