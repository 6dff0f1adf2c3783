"""Published and exact answers, the problems that they belong to, and the page that compares."""
