"""The NUC methods, one to a file. Capitals are averaged captures, m(·) the mean of good pixels."""
